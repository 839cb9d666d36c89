"""Problem files for tests."""

import copy
from pathlib import Path

import pytest
import yaml

from reach_monitor import load_problem, verify
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.networks import save_layers

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
RELEASED = ROOT / "test" / "released" / "0.1.0"
"""Its robot.yaml stops, and has disturbances that push the resting robot."""

BASIC = {
    "format": 1,
    "states": ["x"],
    "controls": ["u"],
    "dynamics": {"x": "u"},
    "policy": {"network": "policy.onnx", "period": 0.1},
    "initial": {"x": [-1, 1]},
    "horizon": 1,
}


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs third-party data at ../shared/{name}")
    return path


def benchmark(name):
    return shared(f"benchmarks/problems/{name}.yaml")


def unsplit(path, **options):
    return verify(load_problem(path), max_cells=1, **options)


def merged(base, changes):
    """`a__b=1` sets a nested key, and None removes one."""
    result = yaml.safe_load(yaml.safe_dump(base, sort_keys=False))
    for path, value in changes.items():
        *parents, key = path.split("__")
        section = result
        for parent in parents:
            section = section.setdefault(parent, {})
        if value is None:
            section.pop(key, None)
        else:
            section[key] = copy.deepcopy(value)
    return result


def edited(path, folder, **changes):
    """A changed copy of a problem file."""
    document = yaml.safe_load(path.read_text())
    if "network" in document["policy"]:
        document["policy"]["network"] = str(path.parent / document["policy"]["network"])
    return ProblemWriter(folder).text(yaml.safe_dump(merged(document, changes), sort_keys=False))


def template(kind, folder, has_network=True, **changes):
    bare = {} if has_network else {"policy": {"period": 0.05}}
    return edited(DATA / f"{kind}.yaml", folder, **bare, **changes)


class ProblemWriter:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, gain=((-1,),), layers=None, **changes):
        """x' = u under u = gain @ observation, with changes."""
        save_layers(self.folder / "policy.onnx", layers or [(gain, [0] * len(gain), None)])
        return self.text(yaml.safe_dump(merged(BASIC, changes), sort_keys=False))

    def demo(self, **changes):
        return edited(DEMO_PROBLEM, self.folder, **changes)

    def text(self, text):
        path = self.folder / "problem.yaml"
        path.write_text(text, encoding="utf-8")
        return path
