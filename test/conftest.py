import os

import pytest
from hypothesis import HealthCheck, settings

from reach_monitor.ros.processes import isolation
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
