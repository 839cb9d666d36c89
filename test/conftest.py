import os

import pytest
from hypothesis import HealthCheck, settings

from reach_monitor.ros.processes import isolation
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.bags import record
from support.problems import ProblemWriter

os.environ.update(isolation(), OMP_NUM_THREADS="1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    return ProblemWriter(tmp_path)


@pytest.fixture(scope="session")
def crash(tmp_path_factory):
    """The demo robot drives unguarded at its pillar, and is about to touch it."""
    return record(tmp_path_factory.mktemp("bags") / "crash", DEMO_PROBLEM, 2.4)
