"""Runs a tape in plain floating point, for many runs at once. Nothing here bounds anything."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array


@kernel
def _function(code: int, parameter: float, x: float, y: float) -> float:
    if code in (tp.ATAN2, tp.DIRECTION):
        return math.atan2(x, y)
    return el.value_at(code, parameter, x)[0]


@kernel
def run_tape(tape: Tape, values: Array) -> None:
    """Fills `values`, of shape (tape rows, runs), from its arguments' rows. An interval stands for
    its middle."""
    for k in range(len(tape.instructions)):
        code, result = tape.instructions[k, tp.CODE], values[tape.first + k]
        left, right = values[tape.instructions[k, tp.LEFT]], values[tape.instructions[k, tp.RIGHT]]
        if code == tp.INTERVAL:
            for run in range(len(result)):
                result[run] = tape.numbers[k, 0] / 2 + tape.numbers[k, 1] / 2
        elif code in (tp.ADD, tp.SUBTRACT):
            sign = 1.0 if code == tp.ADD else -1.0
            for run in range(len(result)):
                result[run] = left[run] + sign * right[run]
        elif code == tp.MULTIPLY:
            for run in range(len(result)):
                result[run] = left[run] * right[run]
        elif code in (tp.MINIMUM, tp.MAXIMUM):
            sign = 1.0 if code == tp.MAXIMUM else -1.0
            for run in range(len(result)):
                result[run] = sign * max(sign * left[run], sign * right[run])
        elif code in (tp.NEGATE, el.ABS):
            for run in range(len(result)):
                result[run] = -left[run] if code == tp.NEGATE else abs(left[run])
        else:
            for run in range(len(result)):
                result[run] = _function(code, tape.numbers[k, 0], left[run], right[run])


@kernel
def _step(tape: Tape, values: Array, step: float, states: Array, spare: Array) -> None:
    """Moves `states`, of shape (states, runs), on by `step` seconds with the midpoint rule. A step
    of 0 means discrete time: the tape's results are then the next states."""
    for share in (0.5, 1.0):
        run_tape(tape, values)
        for i in range(len(states)):
            for run in range(states.shape[1]):
                rate = values[tape.results[i], run]
                spare[i, run] = states[i, run] + share * step * rate if step else rate
        for i in range(len(states)):
            for run in range(states.shape[1]):
                values[i, run] = spare[i, run]
        if not step:
            break
    for i in range(len(states)):
        for run in range(states.shape[1]):
            states[i, run] = values[i, run]


@kernel
def integrate(
    tape: Tape, values: Array, step: float, steps: int, samples: Array, spare: Array
) -> None:
    """Simulates many runs, and fills `samples`, of shape (samples, states, runs).

    Before each sample it takes `steps` steps of `step` seconds. The tape gives the states' rates.
    `values`, of shape (tape rows, runs), holds its arguments, and the states come first. `spare` is
    work space of shape (states, runs).
    """
    for states in samples:
        for i in range(len(states)):
            for run in range(states.shape[1]):
                states[i, run] = values[i, run]
        for _ in range(steps):
            _step(tape, values, step, states, spare)
