"""Bounds on angles, at and across the jumps of atan2 and wrap."""

import itertools
import math

import mpmath
import numpy as np
import pytest

from reach_monitor import Function, load_problem, verify
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import new_region, set_box
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.problem.expression import variable
from reach_monitor.problem.parser import parse_expression
from support.oracle import assert_contains

NAMES = ["x", "y", "h"]
EXACT = {name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "atan2", "pi")}
EXACT["wrap"] = lambda angle: mpmath.atan2(mpmath.sin(angle), mpmath.cos(angle))

BLIND_TO_TURNS = [
    "wrap(atan2(y, x) - h)",
    "atan2(sin(atan2(y, x) - h), cos(atan2(y, x) - h))",
    "wrap(-wrap(h) + atan2(y, x))",
    "atan2(-sin(h - atan2(y, x)), cos(h - atan2(y, x)))",
    "atan2(sin(-(h - atan2(y, x))), cos(h - atan2(y, x)))",
    "atan2(sin(pi + h - atan2(y, x)), -cos(pi + h - atan2(y, x)))",
    "sin(atan2(y, x) - atan2(sin(h), cos(h)))",
    "tan(-2 * atan2(y, x) + wrap(h) * 2)",
]
OTHERS = [
    "atan2(y, x) - h",
    "atan2(sin(h), cos(h))",
    "atan2(-sin(h), -cos(h))",
    "atan2(sin(h), cos(x))",
    "atan2(cos(h), sin(h))",
    "sin(0.5 * atan2(y, x))",
    "sin(wrap(h) / 2)",
    "cos(x * atan2(y, x))",
    "cos(abs(atan2(y, x)) + h)",
    "wrap(atan2(y, x)) + sin(atan2(y, x)) * atan2(y, x)",
]


def boxes_near_jumps(random, count):
    """Boxes that cross, touch or just miss the negative x axis, the origin and h = k pi."""
    for _ in range(count):
        middle = [
            random.choice([-2, -2, -0.01, 0, 2]),
            random.choice([0, 0, 1e-17, -1e-9, 0.5]),
            random.choice([0, 1, -math.pi, math.pi, 3 * math.pi]),
        ]
        reach = random.choice([0, 1e-9, 0.05, 0.6], (3, 2))
        yield np.array(middle)[:, None] + reach * [-1, 1]


def linear_form(text, box):
    """Returns the scalars, the gradient and the origin of the text's form over a box."""
    tape = make_tape([parse_expression(text, {name: variable(name) for name in NAMES})], NAMES)
    region, forms = pin(new_region(3, 12)), pin(fm.new_forms(table_rows(tape), 3))
    assert set_box(region, box, 0)
    fm.set_variables(forms, region)
    linearize(pin(tape), region, forms)
    row = tape.results[0]
    return forms.scalars[row].tolist(), forms.gradients[row, :3].tolist(), region.origin.tolist()


@pytest.mark.parametrize("text", BLIND_TO_TURNS + OTHERS)
def test_bounds_hold_at_and_across_the_jumps(text):
    random = np.random.default_rng(0)
    function, code = Function(NAMES, [text]), compile(text, "<test>", "eval")
    inclusions = (function.natural(), function.centered(), function.centered(mixed=True))
    for box in boxes_near_jumps(random, 40):
        bounds = [np.ravel(inclusion(*box.T)).tolist() for inclusion in inclusions]
        scalars, gradient, origin = linear_form(text, box)
        on_axis = [box[0, 0], float(np.clip(0, *box[1])), box[2, 1]]
        for point in [*itertools.product(*box), *random.uniform(*box.T, (3, 3)), on_axis]:
            with mpmath.workprec(200):
                exact = [mpmath.mpf(float(z)) for z in point]
                value = eval(code, EXACT, dict(zip(NAMES, exact, strict=True)))
                assert all(low <= value <= high for low, high in bounds)
                if not math.isnan(scalars[fm.LOWER_BOUND]):  # A pole of tan.
                    offsets = [z - start for z, start in zip(exact, origin, strict=True)]
                    linear = scalars[fm.VALUE] + mpmath.fdot(gradient, offsets)
                    assert abs(value - linear) <= scalars[fm.ERROR]
                    assert scalars[fm.LOWER_BOUND] <= value <= scalars[fm.UPPER_BOUND]


@pytest.mark.parametrize("text", BLIND_TO_TURNS)
@pytest.mark.parametrize("heading", [math.pi, -math.pi, 3 * math.pi])
def test_bearing_is_as_tight_due_west_as_due_east(text, heading):
    def widths(x, h):
        box = np.array([x, 0, h])[:, None] + [-0.05, 0.05]
        function = Function(NAMES, [text])
        found = [np.ptp(bound(*box.T)) for bound in (function.natural(), function.centered())]
        return [*found, linear_form(text, box)[0][fm.ERROR]]

    assert max(widths(5, 0)) < 0.3
    assert widths(-5, heading) == pytest.approx(widths(5, 0), rel=1e-6)


def final_widths(path, method):
    """Also checks the tube against simulated runs, whose spread comes second."""
    tube = verify(load_problem(path), method=method, max_cells=1).tube
    states = assert_contains(path, tube, count=32)
    return tube.upper[-1] - tube.lower[-1], np.ptp(states[-1], axis=0)


def approach(write, x, heading, **changes):
    """A robot at (x, 0) that steers for the origin."""
    return write(
        gain=[[1, 0], [0, 2]],
        states=["x", "y", "th"],
        controls=["v", "w"],
        definitions={"b": "atan2(-y, -x) - th"},
        dynamics={"x": "v * cos(th)", "y": "v * sin(th)", "th": "w"},
        policy__observation=["sqrt(x**2 + y**2)", "atan2(sin(b), cos(b))"],
        policy__action={"v": "clip(y0, 0, 0.5)", "w": "clip(y1, -1.5, 1.5)"},
        initial={
            "x": [x - 0.05, x + 0.05],
            "y": [-0.05, 0.05],
            "th": [heading - 0.05, heading + 0.05],
        },
        horizon=3,
        **changes,
    )


@pytest.mark.parametrize("method", ["interaction_affine", "interaction"])
@pytest.mark.parametrize("period", [0.1, None])
def test_tube_to_a_goal_due_west_is_as_tight_as_due_east(write, method, period):
    east, _ = final_widths(approach(write, -5, 0, policy__period=period), method)
    west, spread = final_widths(approach(write, 5, math.pi, policy__period=period), method)
    assert west == pytest.approx(east, rel=0.01)
    assert method != "interaction_affine" or (west < 1.3 * spread).all()


def test_tube_covers_both_turns_when_the_goal_is_straight_behind(write):
    _, spread = final_widths(approach(write, 5, 0), "interaction_affine")
    assert spread[2] > 5


@pytest.mark.parametrize("method", ["interaction_affine", "interaction"])
def test_wrapped_heading_is_as_tight_as_the_heading_itself(write, method):
    def widths(observation):
        path = write(
            gain=[[2]],
            states=["x", "y", "th"],
            dynamics={"x": "0.5 * cos(th)", "y": "0.5 * sin(th)", "th": "u"},
            policy__observation=[observation],
            policy__action={"u": "clip(y0, -1.5, 1.5)"},
            initial={"x": [-0.05, 0.05], "y": [-0.05, 0.05], "th": [0.6, 1.4]},
            horizon=4,
        )
        return final_widths(path, method)[0]

    assert widths("atan2(sin(-th), cos(-th))") == pytest.approx(widths("-th"), rel=1e-6)
