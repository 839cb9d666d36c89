from hypothesis import strategies as st

SEEDS = st.integers(0, 2**32 - 1)
NUMBERS = st.one_of(
    st.floats(-4, 4),
    st.floats(-1e3, 1e3),
    st.floats(-1e90, 1e90),
    st.sampled_from([0.0, 1.0, -1.0, 5e-324, 1e-200, 1.5707963267948966, 3.141592653589793]),
)
INTERVALS = st.one_of(
    st.tuples(NUMBERS, NUMBERS).map(lambda ends: tuple(sorted(ends))),
    st.tuples(NUMBERS, st.floats(0, 1), st.integers(0, 16)).map(
        lambda parts: (parts[0], parts[0] + parts[1] * 10.0 ** -parts[2])
    ),
)

_FORMS = (
    "sin({0})",
    "cos({0})",
    "tanh({0})",
    "atan({0})",
    "abs({0})",
    "-({0})",
    "({0})**2 / 2",
    "tanh({0})**3",
    "exp(-({0})**2)",
    "tan(sin({0}))",
    "sqrt(1 + ({0})**2)",
    "log(2 + cos({0}))",
    "(2 + sin({0}))**-1.5",
    "(2 + sin({0}))**cos({1})",
    "clip({0}, -0.5, 0.3)",
    "({0} + {1})",
    "({0} - {1})",
    "({0}) * ({1})",
    "({0}) / (2 + sin({1}))",
    "min({0}, {1})",
    "max({0}, {1})",
    "atan2({0}, 1.5 + sin({1}))",
)


def random_expression(random, names, depth):
    """Continuous and defined everywhere, and between them using every operation."""
    if depth == 0:
        return (
            f"{random.uniform(-2, 2):.3f}" if random.random() < 0.15 else str(random.choice(names))
        )
    operands = [random_expression(random, names, random.integers(depth)) for _ in range(2)]
    return str(random.choice(_FORMS)).format(*operands)
