"""A simulator that shares nothing with the product: its own reading of the file, Python's own
arithmetic on the tests' trusted expressions, ONNX's reference evaluator and SciPy's integrator."""

import itertools
from types import SimpleNamespace

import numpy as np
import yaml
from scipy.integrate import solve_ivp

from support.networks import reference

FUNCTIONS = {
    name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "sqrt", "exp", "log", "abs")
} | {"atan": np.arctan, "atan2": np.arctan2, "min": np.minimum, "max": np.maximum}
FUNCTIONS |= {"clip": np.clip, "pi": np.pi}


class Oracle:
    def __init__(self, path):
        self.file = yaml.safe_load(path.read_text())
        self.policy = self.file["policy"]
        self.network = reference(path.parent / self.policy["network"])
        self.constants = FUNCTIONS | self.file.get("constants", {})
        self._code = {}

    def _value(self, text, names):
        if text not in self._code:
            self._code[text] = compile(str(text), "<problem>", "eval")
        return eval(self._code[text], {}, names)

    def _columns(self, texts, names, count):
        names = self.constants | names
        for name, text in self.file.get("definitions", {}).items():
            try:
                names[name] = self._value(text, names)
            except NameError:  # It needs the controls, so the policy does not use it.
                continue
        return np.column_stack([np.broadcast_to(self._value(t, names), count) for t in texts])

    def control(self, state, others):
        names = others | dict(zip(self.file["states"], state.T, strict=True))
        texts = self.policy.get("observation", self.file["states"])
        outputs = self.network(self._columns(texts, names, len(state)))
        if "action" not in self.policy:
            return outputs
        names |= {f"y{k}": column for k, column in enumerate(outputs.T)}
        texts = [self.policy["action"][name] for name in self.file["controls"]]
        return self._columns(texts, names, len(state))

    def plant(self, state, control, others):
        names = others | dict(zip(self.file["states"], state.T, strict=True))
        names |= dict(zip(self.file["controls"], control.T, strict=True))
        section = self.file.get("dynamics") or self.file["update"]
        return self._columns([section[name] for name in self.file["states"]], names, len(state))

    def draw(self, section, count, random):
        """Three quarters are corners."""
        drawn = {}
        for name, value in self.file.get(section, {}).items():
            ends = value if isinstance(value, list) else [value, value]
            low, high = (self._value(end, self.constants) for end in ends)
            share = random.random(count)
            share[count // 4 :] = share[count // 4 :].round()
            drawn[name] = np.clip(low + share * (high - low), low, high)
        return drawn

    def run(self, times, count=48, seed=0, start=None, see=None):
        """States at the sorted `times`, as [time, run, state]. `see` maps truth to estimate.

        Half the runs keep their disturbances; the others switch, also between control instants.
        """
        random, period = np.random.default_rng(seed), self.policy.get("period")
        if start is None:
            initial = self.draw("initial", count, random)
            start = np.column_stack([initial[name] for name in self.file["states"]])
        state, count, see = start, len(start), see or (lambda state: state)
        others = self.draw("inputs", count, random) | self.draw("disturbances", count, random)
        instants = np.arange(0, times[-1] * (1 - 1e-9), period or times[-1] or 1)
        is_discrete = "update" in self.file
        switches = random.uniform(0, times[-1], 12 * (not is_discrete))
        states = [state] * int(np.sum(times <= 0))
        for begin, end in itertools.pairwise(np.unique([*instants, *switches, times[-1]])):
            for name, values in self.draw("disturbances", count, random).items():
                others[name] = np.where(np.arange(count) % 2, values, others[name])
            if begin in instants:
                control = self.control(see(state), others)
            if is_discrete:
                state = self.plant(state, control, others)
                states.append(state)
                continue
            wanted = times[(begin < times) & (times <= end)]
            path = self._integrate(state, control if period else None, others, begin, end)
            states += [path(time).reshape(state.shape) for time in wanted]
            state = path(end).reshape(state.shape)
        return np.array(states)

    def _integrate(self, state, control, others, begin, end):
        def rate(_, flat):
            x = flat.reshape(state.shape)
            u = self.control(x, others) if control is None else control
            return self.plant(x, u, others).ravel()

        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12, "dense_output": True}
        return solve_ivp(rate, (begin, end), state.ravel(), **options).sol


def _claims(tube):
    """(times, lower, upper): the grid's boxes, and then the sweeps at a few inner times."""
    if tube.sweep_lower is None:
        return tube.times, tube.lower, tube.upper
    inner = [tube.times[:-1] + share * np.diff(tube.times) for share in (0.13, 0.5, 0.91)]
    return (
        np.concatenate([tube.times, *inner]),
        np.concatenate([tube.lower, *[tube.sweep_lower] * 3]),
        np.concatenate([tube.upper, *[tube.sweep_upper] * 3]),
    )


def escape(path, *tubes, **options):
    """How far the oracle's runs leave the tubes, at grid times and between them; and the runs'
    states at the first tube's grid times."""
    times, lower, upper = map(np.concatenate, zip(*map(_claims, tubes), strict=True))
    distinct, places = np.unique(times, return_inverse=True)
    states = Oracle(path).run(distinct, **options)[places]
    outside = np.maximum(lower[:, None] - states, states - upper[:, None]) / (1 + np.abs(states))
    return SimpleNamespace(distance=outside.max(), states=states[: len(tubes[0].times)])


def assert_contains(path, *tubes, **options):
    """The tolerance is the oracle's own integration error."""
    result = escape(path, *tubes, **options)
    assert result.distance <= 1e-8
    return result.states


def width_ratio(tube, states):
    ratios = (tube.upper[-1] - tube.lower[-1]) / np.ptp(states[-1], axis=0)
    return np.exp(np.log(ratios).mean())
