import pytest

from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.bags import record


@pytest.fixture(scope="session")
def crash(tmp_path_factory):
    """The demo robot drives unguarded at its pillar, and is about to touch it."""
    return record(tmp_path_factory.mktemp("bags") / "crash", DEMO_PROBLEM, 2.4)
