"""Natural inclusion in vector lanes, against exact fractions and the scalar kernel."""

from fractions import Fraction

import numpy as np
import pytest

from reach_monitor.arithmetic.natural import evaluate, find_cones, split_cones
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.problem.expression import apply, variable
from reach_monitor.safety.proof.planar.lanes import new_lanes, run

EXACT = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "min": min,
    "max": max,
    "negate": lambda a, _: -a,
    "abs": lambda a, _: abs(a),
}
LANES = 11


def in_lanes(operation, boxes):
    """The tape, and its result in each lane, for boxes [lane, operand, lower or upper]."""
    operands = "a" if operation in ("negate", "abs") else "ab"
    tape = make_tape([apply(operation, *map(variable, operands))], ["a", "b"])
    lanes = new_lanes(tape, LANES)
    lanes.table[:4, :LANES] = (boxes * [-1, 1]).reshape(LANES, 4).T
    run(tape, np.arange(2, table_rows(tape)), lanes)
    row = 2 * tape.results[0]
    return tape, lanes.table[row : row + 2, :LANES].T * [-1, 1]


@pytest.mark.parametrize("operation", EXACT)
def test_lanes_enclose_the_exact_result_as_tightly_as_one_box_at_a_time(operation):
    random = np.random.default_rng(0)
    for _ in range(30):
        sizes = random.choice([0, 1e-200, 1e-3, 1, 1, 1, 1e6], (LANES, 2, 2))
        boxes = np.sort(random.normal(size=(LANES, 2, 2)) * sizes, axis=2)
        if operation == "divide":
            boxes[:, 1] = np.sort(np.abs(boxes[:, 1]) + 0.1)
        tape, results = in_lanes(operation, boxes)
        for box, (lower, upper) in zip(boxes, results, strict=True):
            exact = [EXACT[operation](Fraction(a), Fraction(b)) for a in box[0] for b in box[1]]
            assert Fraction(lower) <= min(exact)
            assert max(exact) <= Fraction(upper)
            values = np.zeros((table_rows(tape), 2))
            values[:2] = box
            scalar = evaluate(tape, split_cones(find_cones(tape))[0], values)
            assert (lower, upper) == pytest.approx(scalar, rel=1e-14, abs=1e-100)


@pytest.mark.parametrize("operation", EXACT)
def test_undefined_operand_spoils_its_own_lane_only(operation):
    boxes = np.tile([1.0, 2.0], (LANES, 2, 1))
    boxes[9, 0] = np.nan
    _, results = in_lanes(operation, boxes)
    assert np.isnan(results).all(axis=1).tolist() == [lane == 9 for lane in range(LANES)]
