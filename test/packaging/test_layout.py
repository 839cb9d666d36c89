"""The layout of docs/architecture.md."""

import ast

import pytest

from support.problems import ROOT

PACKAGE = ROOT / "reach_monitor"
LAYERS = [
    "arrays",
    "problem",
    "files jobs",
    "modeling",
    "arithmetic",
    "network",
    "reach",
    "safety.verdict safety.settings safety.clock safety.fallback",
    "safety.state",
    "safety.obstacles",
    "safety.proof",
    "safety",
    "gym",
    "messages",
    "simulation",
    "ros",
    "bags",
    "survey",
    "replay",
    "calibration",
    "campaign",
    "report",
    "cli",
    "__init__ __main__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
GENERATED = ("reach_monitor.msg", "reach_monitor.__version__")


def rank_of(module):
    """That of the longest layer name that the module's begins with. A new folder has none."""
    parts = module.split(".")[1:]
    return RANKS.get(".".join(parts[:2]), RANKS[parts[0]])


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def edges():
    """Each module's name with each name that it imports."""
    return [
        (".".join(path.relative_to(ROOT).with_suffix("").parts), name)
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
    ]


def test_imports_point_up_the_layers(edges):
    own = [(a, b) for a, b in edges if b.startswith("reach_monitor.")]
    assert own
    assert not [(a, b) for a, b in own if not b.startswith(GENERATED) and rank_of(b) > rank_of(a)]


def test_only_the_nodes_import_rclpy(edges):
    assert {a.split(".")[1] for a, b in edges if b.split(".")[0] == "rclpy"} == {"ros"}


def test_test_folders_mirror_the_package():
    tested = {path.parent.relative_to(ROOT / "test") for path in (ROOT / "test").rglob("test_*.py")}
    others = {str(folder) for folder in tested if not (PACKAGE / folder).is_dir()}
    assert others == {"benchmarks", "packaging", "released"}
