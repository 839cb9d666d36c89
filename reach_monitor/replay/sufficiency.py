"""Whether a replay judged enough of its bag for a pass to mean something."""

from __future__ import annotations

from collections import Counter

from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.verdict import Reason

_LEAST_CYCLES = 10
_LEAST_SHARE = 0.1


class Sufficiency:
    """A cycle is judged if it had all its inputs and tried a proof, whatever came of that.

    The share is one of the bag's estimates and not of the cycles, because no cycle runs while the
    stamps stand still, and many do in a gap. Time in which nobody asks the robot to move does not
    count.
    """

    def __init__(self) -> None:
        self._judged_cycles = 0
        self._judged_estimates = 0
        self._idle_estimates = 0
        self._latest: Cycle | None = None
        self._refusals: Counter[Reason] = Counter()
        self._texts: dict[Reason, str] = {}

    def add_cycle(self, cycle: Cycle) -> None:
        self._latest = cycle
        if _is_judged(cycle):
            self._judged_cycles += 1
        else:
            self._refusals[cycle.verdict.reason] += 1
            self._texts[cycle.verdict.reason] = cycle.verdict.text

    def add_estimate(self) -> None:
        if self._latest:
            self._judged_estimates += _is_judged(self._latest)
            self._idle_estimates += self._latest.verdict.reason == Reason.NO_COMMAND

    def shortfall(self, estimates: int) -> str | None:
        """Why too little was judged of a bag with so many estimates, if that is so."""
        due = estimates - self._idle_estimates
        if self._judged_cycles < _LEAST_CYCLES:
            fact = f"{self._judged_cycles} cycles, and a pass needs {_LEAST_CYCLES}"
        elif self._judged_estimates < _LEAST_SHARE * due:
            fact = (
                f"{self._judged_estimates} of {due} estimates, and a pass needs {_LEAST_SHARE:.0%}"
            )
        else:
            return None
        remedy = "Record for longer."
        for reason, count in self._refusals.most_common(1):
            if count >= _LEAST_CYCLES or not self._judged_cycles:
                remedy = f"{count} cycles ended in {reason.name}: {self._texts[reason]}"
        return f"Almost nothing was judged: {fact}. {remedy}"


def _is_judged(cycle: Cycle) -> bool:
    return bool(cycle.judged or cycle.asked)
