import pytest

from reach_monitor import load_problem, verify
from reach_monitor.simulation.scenario import DEMO_PROBLEM


@pytest.fixture(scope="session")
def warm_kernels():
    for method in ("interaction_affine", "interconnection"):
        verify(load_problem(DEMO_PROBLEM), method=method, max_cells=1)


@pytest.fixture
def graph(warm_kernels):
    from support.graph import Graph

    graph = Graph()
    yield graph
    graph.close()
