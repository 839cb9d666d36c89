import pytest

from reach_monitor.problem.templates import DATA
from support.monitors import monitor_of


@pytest.fixture(scope="session")
def warm_kernels():
    monitor_of(DATA / "diff_drive.yaml")


@pytest.fixture
def graph(warm_kernels, request):
    from support.graph import Graph

    graph = Graph(*getattr(request, "param", ()))
    yield graph
    graph.close()
