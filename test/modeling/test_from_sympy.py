"""Problems from sympy: what they compute, what they refuse, and how they are saved."""

import dataclasses
import math
import runpy
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Float, Matrix, Rational
from sympy.physics import mechanics

from reach_monitor import (
    Function,
    Guard,
    ProblemError,
    load_problem,
    problem_from_sympy,
    save_problem,
    verify,
)
from reach_monitor.problem.expression import Evaluator, in_order
from reach_monitor.problem.templates import DATA
from support.networks import save_layers
from support.oracle import assert_contains
from support.problems import ROOT

x, v, u, k, y0 = sympy.symbols("x v u k y0")
q = mechanics.dynamicsymbols("q")
t = q.args[0]


@pytest.fixture
def build(tmp_path):
    network = save_layers(tmp_path / "policy.onnx", [([[-1, -1]], [0], None)])
    base = {
        "states": [x, v],
        "controls": [u],
        "dynamics": [v, u],
        "policy": {"network": network, "period": 0.1},
        "initial": {x: (0, 1), v: 0},
        "horizon": 1,
    }

    def build(policy=(), **changes):
        return problem_from_sympy(**base | changes | {"policy": base["policy"] | dict(policy)})

    return build


def described(value):
    """A value that compares equal for equal problems, whose expressions compare by identity."""
    if type(value).__name__ == "Expression":
        nodes = {node: index for index, node in enumerate(in_order([value]))}
        return [(n.operation, n.value, n.name, [nodes[o] for o in n.operands]) for n in nodes]
    if dataclasses.is_dataclass(value):
        names = {field.name for field in dataclasses.fields(value)} - {"source", "document"}
        return {name: described(getattr(value, name)) for name in names}
    if isinstance(value, tuple | list):
        return [described(item) for item in value]
    return value.resolve() if hasattr(value, "resolve") else value


def assert_saves(problem, path):
    path.parent.mkdir(exist_ok=True)
    save_problem(problem, path)
    assert described(load_problem(path)) == described(problem)


def exact_value(expression, **values):
    """Evaluates the product's expression in rational arithmetic."""
    operations = {
        "add": lambda a, b: a + b,
        "subtract": lambda a, b: a - b,
        "multiply": lambda a, b: a * b,
        "divide": lambda a, b: a / b,
        "negate": lambda a: -a,
    }
    done = {}
    for node in in_order([expression]):
        operands = [done[item] for item in node.operands]
        leaf = Fraction(values.get(node.name, node.value))
        done[node] = operations[node.operation](*operands) if operands else leaf
    return done[expression]


def test_example_is_verified_and_its_saved_file_holds_the_pendulum(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "pendulum_from_sympy.py"), run_name="__main__")
    assert capsys.readouterr().out == "verified\n"
    problem = load_problem(tmp_path / "pendulum.yaml")
    assert problem.states == ("angle", "angle_dot")
    rates = Evaluator(problem.dynamics)({"angle": 0.3, "angle_dot": 2, "torque": 1, "gust": 0.1})
    moment = 1 - 2 / 30 + 0.25 * 9.81 * math.sin(0.3) - 0.5 * 0.1 * math.cos(0.3)
    assert rates == pytest.approx([2, moment / 0.125])
    assert_contains(tmp_path / "pendulum.yaml", verify(problem).tube, count=8)


def random_expression(random, depth):
    if depth == 0:
        leaves = [x, v, x, v, sympy.pi, sympy.E, Rational(-2, 3), Float(-0.1), sympy.Integer(3)]
        return leaves[random.integers(len(leaves))]
    a, b = (random_expression(random, random.integers(depth)) for _ in range(2))
    positive, small = 2 + sympy.sin(a), sympy.tanh(a) / 2
    forms = [
        lambda: a + b,
        lambda: a - b,
        lambda: -a * b,
        lambda: b / positive / (1 + v**2),
        lambda: -(a**2) + (-b) ** 3,
        lambda: positive ** sympy.cos(b),
        lambda: positive ** Rational(random.integers(-7, 8), random.integers(1, 5)),
        lambda: sympy.Mul(-2, a + b, Rational(-1, 3), evaluate=False),
        lambda: sympy.Add(x, -(a + b), evaluate=False),
        lambda: sympy.atan2(a, positive) + sympy.log(positive, 10),
        lambda: sympy.Abs(sympy.exp(small)) - sympy.Max(x, v, 0) * sympy.Min(x, 1),
        lambda: sympy.asin(small) * sympy.acos(small) + sympy.atan(b),
        lambda: sympy.sinh(small) / sympy.cosh(small) ** 2 + sympy.tan(small),
        lambda: sympy.sec(small) - sympy.csc(1 + small) * sympy.cot(1 + small),
    ]
    return forms[random.integers(len(forms))]()


def test_random_expressions_keep_their_values(build):
    random = np.random.default_rng(0)
    for _ in range(60):
        expression = random_expression(random, 2)
        point = random.uniform(-1, 1, 2).tolist()
        expected = expression.xreplace({x: Float(point[0], 30), v: Float(point[1], 30)})
        rates = Evaluator(build(dynamics=[expression, u]).dynamics[:1])
        assert rates({"x": point[0], "v": point[1]})[0] == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (Rational(-1, 3), Fraction(-1, 3)),
        (Fraction(22, 7), Fraction(22, 7)),
        (0.1 + 0.2, Fraction(0.1 + 0.2)),
        (np.float32(0.1), Fraction(float(np.float32(0.1)))),
        (5e-324, Fraction(5e-324)),
        (np.int64(2**53 + 1), 2**53 + 1),
        (-(2**70) + 1, -(2**70) + 1),
        (Rational(10**30 + 1, 3**40), Fraction(10**30 + 1, 3**40)),
        (Float(Rational(2**90 + 1, 2**90), 40), Fraction(2**90 + 1, 2**90)),
    ],
)
def test_numbers_are_exact_in_expressions_and_constants_and_enclosed_in_ranges(
    build, tmp_path, number, exact
):
    problem = build(constants={k: number}, dynamics=[number, k * x], initial=[k, (number, 1e30)])
    assert [exact_value(rate, x=1) for rate in problem.dynamics] == [exact, exact]
    low, high = problem.initial[0]
    assert Fraction(low) <= exact <= Fraction(high)
    assert high == (low if Fraction(low) == exact else math.nextafter(low, math.inf))
    assert problem.initial[1].low == low
    assert_saves(problem, tmp_path / "saved.yaml")


@pytest.mark.parametrize("factor", [Rational(-5, 7), Float(Rational(-(2**90) - 1, 2**90), 40)])
def test_coefficients_are_exact(build, factor):
    rate = build(dynamics=[v + factor * x, u]).dynamics[0]
    assert exact_value(rate, x=3, v=1) == 1 + 3 * Fraction(*Rational(factor).as_numer_denom())


def test_irrational_range_is_rounded_outward(build):
    low, high = build(initial={x: sympy.Interval(-sympy.pi, sympy.pi), v: 0}).initial[0]
    assert -low == high == math.nextafter(math.pi, 4)


def test_powers_keep_their_domains(build):
    rates = build(dynamics=[x**3 + x**-2 + x**2.0, sympy.sqrt(v) + v ** Rational(3, 2)]).document
    bounds = Function(["x", "v"], list(rates["dynamics"].values())).natural()([-2, 0], [-1, 1])
    assert np.isfinite(bounds).all()


@pytest.mark.parametrize(
    "condition",
    [
        x <= 0.5,
        (x > 0) & (v < 0) | (x + v >= 1),
        ~((x > 0) & ((v < 0) | (v > 0.5))),
        sympy.Implies((x > 0) | (v > 0), (v < x) & (x < 0.7)),
    ],
)
def test_relations_hold_where_sympy_says(build, condition):
    margin = Evaluator([build(safe=condition).safe[0].margin])
    for a, b in np.random.default_rng(0).uniform(-1, 1, (30, 2)).tolist():
        assert (margin({"x": a, "v": b})[0] >= 0) == bool(condition.subs({x: a, v: b}))


def test_matrices_stand_for_lists_in_discrete_time(build, tmp_path):
    state = Matrix([x, v])
    problem = build(
        states=state,
        controls=u,
        dynamics=None,
        update=Matrix([[1, 0.1], [0, 1]]) * state + Matrix([0, 0.1]) * u,
        policy={"observation": 2 * state.T, "action": Matrix([y0 / 2])},
        initial=np.array([[1, 1], [0, 0]]),
        horizon=Rational(1, 5),
        safe=[{"holds": v <= -0.09, "during": (0.1, 0.2)}],
    )
    result = verify(problem)
    assert result.verdict == "verified"
    assert result.tube.upper[-1] == pytest.approx([0.99, -0.19])
    assert_saves(problem, tmp_path / "elsewhere" / "saved.yaml")


def test_equations_that_reuse_their_parts_stay_small(build, tmp_path):
    """Written out, the first has 2**40 terms, and the second is too long for one expression."""
    nested, value = x, 0.3
    for _ in range(40):
        nested = sympy.Add(
            *(f(nested, evaluate=False) for f in (sympy.sin, sympy.atan)), evaluate=False
        )
        value = math.sin(value) + math.atan(value)
    long = sympy.Add(*((-1) ** n * sympy.Pow(v, n) for n in range(1, 1500)))
    problem = build(dynamics=[nested, long], constants={"part1": 7})
    assert Evaluator(problem.dynamics)({"x": 0.3, "v": 0.5}) == pytest.approx([value, -1 / 3])
    assert_saves(problem, tmp_path / "saved.yaml")


def test_kanes_method_gives_a_double_pendulum_that_keeps_its_energy(build):
    angles, speeds = mechanics.dynamicsymbols("q1:3"), mechanics.dynamicsymbols("w1:3")
    world, joint = mechanics.ReferenceFrame("N"), mechanics.Point("O")
    joint.set_vel(world, 0)
    bobs, energy, origin = [], 0, joint
    for index, (angle, speed) in enumerate(zip(angles, speeds, strict=True)):
        link = world.orientnew(f"L{index}", "Axis", (angle, world.z))
        link.set_ang_vel(world, speed * world.z)
        joint, parent = joint.locatenew(f"P{index}", link.x), joint
        joint.v2pt_theory(parent, world, link)
        bobs.append(mechanics.Particle(f"B{index}", joint, 1))
        energy += bobs[-1].kinetic_energy(world) - 10 * joint.pos_from(origin).dot(world.x)
    kinematics = [a.diff() - w for a, w in zip(angles, speeds, strict=True)]
    kane = mechanics.KanesMethod(world, angles, speeds, kinematics)
    kane.kanes_equations(bobs, [(bob.point, 10 * world.x) for bob in bobs])
    problem = build(states=[kane.q, kane.u], dynamics=kane.rhs(), initial=None)
    point = [0.3, -0.8, 1.0, 2.0]
    rates = Evaluator(problem.dynamics)(dict(zip(problem.states, point, strict=True)))
    gradient = sympy.lambdify(angles + speeds, [energy.diff(s) for s in angles + speeds])(*point)
    assert rates[:2] == point[2:]
    assert np.dot(gradient, rates) == pytest.approx(0, abs=1e-12)


def test_robot_from_sympy_is_guarded(tmp_path):
    problem = problem_from_sympy(
        states=[x],
        controls=[u],
        dynamics={x: u},
        policy={"period": 0.1},
        safe=x <= 1,
        robot={
            "estimate": {x: "position.x"},
            "uncertainty": {"floor": {x: 0.01}},
            "command": {u: "linear.x"},
            "fallback": {u: 0},
            "limits": {u: (-1, 1)},
        },
    )
    assert_saves(problem, tmp_path / "saved.yaml")
    for position, is_safe in ((0, True), (0.98, False)):
        guard = Guard(problem)
        guard.observe_state(0, {"x": position})
        assert guard.step(0, {"u": 1}).safe == is_safe


def test_functions_of_the_problem_file_can_be_called_by_name(build):
    clip = sympy.Function("clip")
    problem = build(policy={"action": {u: clip(y0, -1, x)}, "observation": ["clip(x, 0, 1)", v]})
    assert Evaluator(problem.policy.action)({"#0": 5.0, "x": 2.0}) == [2]


def test_policy_may_see_beams_and_remember(build, tmp_path):
    lidar, nearest = sympy.symbols("lidar nearest")
    least, previous, wrap = sympy.symbols("min previous wrap", cls=sympy.Function)
    problem = build(
        states=[x, v, k],
        dynamics=[u, 0, 0],
        initial=None,
        definitions={nearest: least(lidar)},
        robot={
            "estimate": {x: "position.x", v: "position.y", k: "orientation.yaw"},
            "command": {u: "linear.x"},
            "fallback": {u: 0},
            "footprint": Matrix([[1, 1], [-1, 1], [0, -1]]) / 4,
            "scan": {"inf_is_valid": False},
            "map": {"file": tmp_path / "map.yaml"},
        },
        policy={
            "beams": {lidar: {"from": -sympy.pi / 2, "to": sympy.pi / 2, "count": 5, "max": 3}},
            "observation": [lidar / 3, nearest, previous(y0), wrap(x)],
        },
    )
    assert len(problem.policy.observation) == 8
    assert_saves(problem, tmp_path / "elsewhere" / "saved.yaml")
    assert "file: ../map.yaml" in (tmp_path / "elsewhere" / "saved.yaml").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": [v]}, "dynamics: there are 1 entries for 2 names"),
        ({"dynamics": {x: v}}, "dynamics: 'v' has no entry"),
        ({"dynamics": {x: v, "x": v, v: u}}, "dynamics.x: the key is repeated"),
        ({"dynamics": [v, k]}, "dynamics.v: unknown name 'k'"),
        ({"dynamics": [v, q]}, "dynamics.v: unknown name 'q'"),
        ({"dynamics": [v, sympy.sin(t)]}, "the time 't' itself. Add it to the states"),
        ({"states": [q, v], "dynamics": [v, q.diff()]}, "'q_dot' is not a state"),
        ({"states": [q, v], "dynamics": [v, q.subs(t, t - 1)]}, "Delays are not supported"),
        ({"dynamics": [v, sympy.sign(v)]}, "'sign' can jump"),
        ({"dynamics": [v, sympy.Piecewise((1, x > 0), (0, True))]}, "'Piecewise' can jump"),
        ({"dynamics": [v, sympy.gamma(x)]}, "'gamma' is not supported. Write it with"),
        ({"dynamics": [v, sympy.Function("drag")(v)]}, "unknown function 'drag'"),
        ({"dynamics": [v, sympy.Function("1 + sin")(v)]}, "cannot be a name"),
        ({"dynamics": [v, sympy.Derivative(x**2, x)]}, r"Call \.doit"),
        ({"dynamics": [v, sympy.I * x]}, "'I' is not a finite real number"),
        ({"dynamics": [v, math.nan]}, "'nan' is not a finite real number"),
        ({"dynamics": [v, x / 0]}, "'zoo' is not a finite real number"),
        ({"dynamics": [v, 10**400]}, "beyond the range of float64"),
        ({"dynamics": [v, 1j]}, "type 'complex' is not read"),
        ({"dynamics": [v, sympy.Eq(v, u)]}, "not arithmetic"),
        ({"dynamics": [v, sympy.Symbol("x", real=True)]}, "two different symbols are named 'x'"),
        ({"dynamics": [v, sympy.Symbol("x + 1")]}, "cannot be a name"),
        ({"dynamics": [v, sympy.Symbol("pi")]}, "Use sympy.pi"),
        ({"constants": {"pi": 3}}, "would pass for the number"),
        ({"states": [x, 2 * v]}, "states: '2.v' is not a symbol"),
        ({"states": [x, x]}, "already declared"),
        ({"constants": {k: x}}, "constants.k: this depends on 'x'"),
        ({"constants": [k]}, "constants: expected a mapping"),
        ({"initial": {x: (1, 0), v: 0}}, "initial.x: low"),
        ({"initial": {x: (0, 1, 2), v: 0}}, "initial.x: expected two numbers"),
        ({"initial": {x: (0, sympy.oo), v: 0}}, "'oo' is not a finite real number"),
        ({"initial": {x: (0, sympy.asin(2)), v: 0}}, "not a finite real number"),
        ({"safe": [x]}, "is not a condition"),
        ({"safe": [sympy.Eq(x, 1)]}, "tests for equality"),
        ({"safe": [x == 1]}, r"safe\[0\]: this is just False"),
        ({"goal": sympy.Symbol("p", positive=True) > 0}, "this is just True"),
        ({"safe": [u <= 1]}, "one of the controls"),
        ({"policy": {"perod": 1}}, "Did you mean 'period'"),
    ],
)
def test_what_the_engine_cannot_take_is_refused_with_its_cause(build, changes, message):
    with pytest.raises(ProblemError, match=f"^problem_from_sympy: .*{message}"):
        build(**changes)


@pytest.mark.parametrize(
    "place",
    [
        lambda text: {"dynamics": [v, text]},
        lambda text: {"dynamics": np.array([text, text])},
        lambda text: {"states": [x, text]},
        lambda text: {"constants": {k: text}},
        lambda text: {"constants": {text: 1}},
        lambda text: {"initial": {x: (0, text), v: 0}},
        lambda text: {"safe": text},
        lambda text: {"horizon": text},
        lambda text: {"policy": {"observation": [text], "action": [text]}},
    ],
)
def test_text_is_never_run(build, tmp_path, place):
    trace = tmp_path / "ran"
    with pytest.raises(ProblemError):
        build(**place(f"open({str(trace)!r}, 'w').close()"))
    assert not trace.exists()


def test_names_that_yaml_treats_specially_are_saved(build, tmp_path):
    null, theta, on = sympy.symbols("null θ on")
    problem = build(states=[null, theta], controls=[on], dynamics=[theta, on], initial=[0, 1])
    assert_saves(problem, tmp_path / "saved.yaml")


@pytest.mark.parametrize("name", ["demo", "ackermann", "gazebo"])
def test_loaded_problem_is_saved_too(tmp_path, name):
    assert_saves(load_problem(DATA / f"{name}.yaml"), tmp_path / "saved.yaml")


def test_what_no_file_can_hold_is_not_saved(build, tmp_path):
    with pytest.raises(ProblemError, match="changed copy"):
        save_problem(dataclasses.replace(build(), horizon=2), tmp_path / "saved.yaml")
    with pytest.raises(ProblemError, match="Export it to ONNX"):
        save_problem(build(policy={"network": object()}), tmp_path / "saved.yaml")
    with pytest.raises(ProblemError, match="cannot write"):
        save_problem(build(), tmp_path / "missing" / "saved.yaml")
    assert not (tmp_path / "saved.yaml").exists()


def test_sympy_is_needed_only_to_build_from_it():
    code = (
        "import sys; sys.modules['sympy'] = None\n"
        "from reach_monitor import problem_from_sympy, save_problem\n"
        "problem_from_sympy(states=[], controls=[], policy={})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.stderr.endswith("needs sympy. Run: pip install sympy\n")
