"""Chooses the model that a drive shows: a template's, with the limits that clearly fit better."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reach_monitor.calibration.changes import Changes, changed, rounded
from reach_monitor.calibration.drive import Drive
from reach_monitor.calibration.experience import Experience
from reach_monitor.calibration.fitting import CLEAR_GAIN, Fit, Fitter, Unknown
from reach_monitor.calibration.models import (
    DRAG,
    MOTOR_BRAKING,
    PIVOT,
    WHEEL_FRICTION,
    WHEELS,
    Axis,
    Limits,
    Template,
    recognize,
)
from reach_monitor.calibration.prediction import TIMEOUT, Predictor
from reach_monitor.problem.document import Source
from reach_monitor.problem.errors import quote, suggest
from reach_monitor.problem.expression import number
from reach_monitor.problem.scope import Scope

_SHORTEST_LAG = 0.04
"""Seconds. A shorter lag would make the engine take many steps, and gain next to nothing."""
_FIRM = 0.3
"""The pull on a constant that is seldom far from the file's, such as a gain."""
_PIVOTS = np.outer([-1, 1], [0.03, 0.06, 0.12, 0.24]).ravel()
_LEAST_ASYMMETRY = 0.15
"""Braking gets a limit of its own if that differs by about this share."""
_COASTING_TRIALS = list(itertools.product((0.03, 0.06, 0.12, 0.24), (0, 1), (0.5, 0.75, 1)))
"""Friction as a share of the acceleration, `MOTOR_BRAKING`, and a factor on the lags."""
_NO_LOSS = 1.02
"""A limit is dropped if the cost without it is at most so many times that with it."""


@dataclass(frozen=True)
class Identified:
    """A fitted model."""

    limits: Limits
    unknowns: dict[str, Unknown]
    predictor: Predictor
    fit: Fit

    @property
    def values(self) -> dict[str, float]:
        return self.fit.values


class Identifier:
    """Fits the constants in `names`. Without any, it fits all those of a template."""

    def __init__(self, document: Any, source: Source, names: Sequence[str]) -> None:
        self._document = document
        self._source = source
        self._names = names
        self.template: Template | None = recognize(document)
        scope = Scope(source)
        self._written: dict[str, float] = {}
        for name, text in (document.get("constants") or {}).items():
            self._written[name] = scope.number(text, ())
            scope.declare(name, ("constants", name), number(self._written[name]))
        for name in names:
            if name not in self._written:
                raise source.error(
                    ("constants",), f"{quote(name)} is no constant", suggest(name, self._written)
                )

    def identify(self, drive: Drive, fitter: Fitter, experience: Experience) -> Identified:
        """Fits the file's model. For a template, it then tries each kind of limit in turn."""
        unknowns = {name: Unknown.near(self._written[name]) for name in self._names}
        limits: Limits = frozenset()
        if self.template:
            unknowns = self._unknowns_of(self.template, experience)
            limits = self.template.limits
        predictor = self._predictor(limits, unknowns)
        starts = {name: item.start for name, item in unknowns.items()}
        guess = fitter.with_best_timing(predictor, starts)
        best = Identified(limits, unknowns, predictor, fitter.fit(predictor, unknowns, guess))
        best = self._with_best_timeout(best, fitter)
        if self.template:
            best = self._with_pivot(self.template, best, fitter)
            best = self._with_speed_limits(self.template, best, fitter, experience)
            unlimited = best
            best = self._with_acceleration_limits(self.template, best, fitter, experience)
            best = self._with_coasting(self.template, unlimited, best, fitter, experience)
            best = self._with_confirmed_speed_limits(self.template, best, fitter)
        return self._with_confirmed_timeout(best, fitter)

    def refit(self, model: Identified, fitter: Fitter) -> Identified:
        """The same equations, fitted to other data."""
        return replace(model, fit=fitter.fit(model.predictor, model.unknowns, model.values))

    def constant(self, model: Identified, name: str) -> float:
        return model.values[name] if name in model.unknowns else self._written[name]

    def changes(self, model: Identified) -> Changes:
        """What gives the problem file this model and its constants."""
        values = {name: rounded(model.values[name]) for name in model.unknowns}
        equations = self._equations(model.limits, values)
        return {("constants", name): value for name, value in values.items()} | equations

    def _equations(self, limits: Limits, values: dict[str, float]) -> Changes:
        return self.template.changes(limits, self._written | values) if self.template else {}

    def _predictor(self, limits: Limits, unknowns: dict[str, Unknown]) -> Predictor:
        starts = {name: item.start for name, item in unknowns.items()}
        document = changed(self._document, self._equations(limits, starts))
        return Predictor(document, self._source, free=unknowns)

    def _unknowns_of(self, template: Template, experience: Experience) -> dict[str, Unknown]:
        family = template.family
        written = self._written
        unknowns = {name: Unknown.near(written[name]) for name in family.geometry}
        unknowns |= {name: Unknown.near(written[name]) for name in sorted(template.limits)}
        for axis in family.axes:
            lag = written.get(axis.lag, written[family.axes[0].lag])
            # Only braking shows that the robot stops sooner than the file says.
            least = min(_SHORTEST_LAG, lag) if experience.braked_from(axis.state) else lag
            unknowns[axis.lag] = Unknown(lag, least, max(3.0, 2 * lag))
            unknowns[axis.gain] = Unknown.near(written.get(axis.gain, 1.0))._replace(pull=_FIRM)
        if self._names:
            kept = {name: item for name, item in unknowns.items() if name not in written}
            return kept | {
                name: unknowns.get(name, Unknown.near(written[name])) for name in self._names
            }
        return unknowns

    def _with_best_timeout(self, model: Identified, fitter: Fitter) -> Identified:
        values = fitter.with_best_timeout(model.predictor, model.values)
        if values[TIMEOUT] != model.values[TIMEOUT]:
            model = replace(model, fit=fitter.fit(model.predictor, model.unknowns, values))
        return model

    def _with_confirmed_timeout(self, model: Identified, fitter: Fitter) -> Identified:
        """A short time-out can pass for a low gain, so it has to beat a fit without any."""
        model = self._with_best_timeout(model, fitter)
        if model.values[TIMEOUT] == math.inf:
            return model
        without = fitter.fit(model.predictor, model.unknowns, model.values | {TIMEOUT: math.inf})
        return _clearly_best(replace(model, fit=without), [model])

    def _tried(
        self, model: Identified, fitter: Fitter, added: dict[str, float], **guess: float
    ) -> Identified:
        """The model with further limits, fitted from these first values."""
        limits = model.limits | set(added)
        unknowns = model.unknowns | {name: Unknown.near(x) for name, x in added.items()}
        predictor = self._predictor(limits, unknowns)
        guess = {name: value for name, value in guess.items() if name in unknowns}
        values = fitter.with_best_timing(predictor, model.values | added | guess)
        values = fitter.with_best_of(predictor, values, [*added, *sorted({"track"} & {*guess})])
        return Identified(limits, unknowns, predictor, fitter.fit(predictor, unknowns, values))

    def _pruned(self, model: Identified, fitter: Fitter, added: Limits) -> Identified:
        """The model without those of the added limits that the drive never reached."""
        for name in sorted(added & model.limits - {WHEELS}):
            without = fitter.costs(model.predictor, model.values | {name: 1e6})[0]
            if without <= _NO_LOSS * model.fit.cost:
                limits = model.limits - {name}
                unknowns = {key: item for key, item in model.unknowns.items() if key != name}
                model = Identified(limits, unknowns, self._predictor(limits, unknowns), model.fit)
        return model

    def _with_pivot(self, template: Template, model: Identified, fitter: Fitter) -> Identified:
        """Tries whether the robot's origin swings sideways in a turn, as a skid-steer's does."""
        if not template.family.has_wheels or PIVOT in model.limits:
            return model
        predictor = self._predictor(
            model.limits | {PIVOT}, model.unknowns | {PIVOT: Unknown.near(0)}
        )
        costs = fitter.costs(predictor, {**model.values, PIVOT: _PIVOTS})
        if costs.min() >= CLEAR_GAIN * model.fit.cost:
            return model
        pivot = float(_PIVOTS[costs.argmin()])
        return _clearly_best(model, [self._tried(model, fitter, {PIVOT: pivot})])

    def _with_speed_limits(
        self, template: Template, model: Identified, fitter: Fitter, experience: Experience
    ) -> Identified:
        """Where the robot fell short of its commands, tries a limit on each wheel or each axis."""
        family = template.family
        short = [a for a in family.axes if experience.fell_short(a.state, a.control)]
        if not short:
            return model
        gains = {
            axis.gain: model.unknowns[axis.gain].start
            for axis in short
            if axis.gain in model.unknowns
        }
        caps = {
            a.cap: 0.95 * experience.fastest(a.state) for a in short if a.cap not in model.limits
        }
        options = [self._tried(model, fitter, caps, **gains)] if caps else []
        if "top_speed" in model.unknowns:
            top_speed = experience.fastest("v") + 0.5 * self._written[
                "track"
            ] / 2 * experience.fastest("omega")
            rival = self._tried(model, fitter, {}, top_speed=top_speed, **gains)
            if rival.fit.cost < _NO_LOSS * model.fit.cost:
                model = rival
        return self._pruned(_clearly_best(model, options), fitter, frozenset(caps))

    def _with_confirmed_speed_limits(
        self, template: Template, model: Identified, fitter: Fitter
    ) -> Identified:
        """A limit on speed that the base lacks would hide how fast it gets. So each one that is new
        or lower than the file's has to beat a fit without it."""
        doubted = sorted(
            {axis.cap for axis in template.family.axes} & model.limits - template.limits
        )
        if (
            "top_speed" in model.unknowns
            and model.values["top_speed"] < 0.99 * self._written["top_speed"]
        ):
            doubted.append("top_speed")
        for name in doubted:
            limits = model.limits - {name}
            unknowns = {key: item for key, item in model.unknowns.items() if key != name}
            predictor = self._predictor(limits, unknowns)
            fit = fitter.fit(predictor, unknowns, model.values)
            model = _clearly_best(Identified(limits, unknowns, predictor, fit), [model])
        top = model.unknowns.get("top_speed")
        if top and model.values["top_speed"] > _NO_LOSS * top.start:
            # The drive refutes the file's limit. The fit raised it only to the fastest command.
            values = model.values | {"top_speed": top.most}
            if fitter.costs(model.predictor, values)[0] <= _NO_LOSS * model.fit.cost:
                unknowns = model.unknowns | {"top_speed": Unknown.near(top.most)}
                return replace(model, unknowns=unknowns, fit=replace(model.fit, values=values))
        return model

    def _with_acceleration_limits(
        self, template: Template, model: Identified, fitter: Fitter, experience: Experience
    ) -> Identified:
        """Tries a limit on each axis, one on each wheel, and then another limit for braking."""
        family = template.family
        first = family.axes[0]
        if WHEELS in model.limits:
            return model

        def ramp(axis: Axis) -> float:
            return experience.hardest_acceleration(axis.state)

        changing = [a for a in family.axes if ramp(a) and a.acceleration not in model.limits]
        ramps = {axis.acceleration: ramp(axis) for axis in changing}
        lags = {axis.lag: 0.08 for axis in changing}
        options = [self._tried(model, fitter, ramps, **lags)] if ramps else []
        if family.has_wheels and len(changing) == len(family.axes):
            track = float(np.clip(2 * ramp(first) / ramp(family.axes[1]), 0.1, 1.0))
            options.append(self._tried(model, fitter, {WHEELS: ramp(first)}, track=track, **lags))
        best = self._pruned(_clearly_best(model, options), fitter, frozenset(ramps))
        by_axis = options[0] if ramps else model
        has_ramp = first.acceleration in by_axis.limits and not by_axis.limits & {
            first.braking,
            first.friction,
        }
        if has_ramp and experience.braked_from(first.state):
            limit = self.constant(by_axis, first.acceleration)
            braking = self._tried(by_axis, fitter, {first.braking: limit})
            ratio = braking.values[first.braking] / self.constant(braking, first.acceleration)
            if (
                abs(math.log(ratio)) > _LEAST_ASYMMETRY
                and _clearly_best(best, [braking]) is braking
            ):
                return self._pruned(braking, fitter, frozenset(ramps) - {first.acceleration})
        return best

    def _with_coasting(
        self,
        template: Template,
        unlimited: Identified,
        best: Identified,
        fitter: Fitter,
        experience: Experience,
    ) -> Identified:
        """Tries whether the robot slows down far more gently than it speeds up: on its speed
        alone, or on each wheel. `unlimited` is `best` before it got limits on acceleration."""
        family = template.family
        first = family.axes[0]
        is_settled = unlimited.limits & {WHEELS, first.acceleration}
        if is_settled or not experience.braked_from(first.state):
            return best
        forms = [(first.acceleration, first.braking), (first.acceleration, first.friction)]
        forms += [(WHEELS, WHEEL_FRICTION)] * family.has_wheels
        hardest = 2 * experience.hardest_acceleration(first.state)
        options = []
        for gaining, losing in forms if hardest else ():
            has_motor = losing != first.braking
            added = {gaining: hardest, losing: 1.0} | ({MOTOR_BRAKING: 1.0} if has_motor else {})
            unknowns = unlimited.unknowns | {name: Unknown.near(x) for name, x in added.items()}
            predictor = self._predictor(unlimited.limits | set(added), unknowns)
            shares, brakes, briskness = np.transpose(_COASTING_TRIALS)
            trials = {losing: shares * hardest, MOTOR_BRAKING: brakes}
            trials |= {
                axis.lag: briskness * self.constant(unlimited, axis.lag) for axis in family.axes
            }
            costs = fitter.costs(predictor, {**unlimited.values, **added, **trials})
            if costs.min() > best.fit.cost:
                continue
            guess = {name: float(trial[costs.argmin()]) for name, trial in trials.items()}
            added[losing] = guess[losing]
            if not guess[MOTOR_BRAKING]:
                added.pop(MOTOR_BRAKING, None)
            dry = self._tried(unlimited, fitter, added, **guess)
            drag = {DRAG: guess[losing] / experience.fastest(first.state)}
            options.append(_clearly_best(dry, [self._tried(dry, fitter, drag)]))
        return _clearly_best(best, options)


def _clearly_best(simple: Identified, options: Sequence[Identified]) -> Identified:
    """Each option in turn replaces the best so far, if it fits clearly better."""
    for option in options:
        if option.fit.cost < CLEAR_GAIN * simple.fit.cost:
            simple = option
    return simple
