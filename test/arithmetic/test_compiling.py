import numba

from reach_monitor.arithmetic.compiling import on_first_compilation


def test_only_a_kernels_first_compilation_is_announced():
    def double(x):
        return 2 * x

    heard, foreign = [], numba.njit(lambda x: x)
    double.__module__ = "reach_monitor.arithmetic.interval"
    kernel = numba.njit(double)
    with on_first_compilation(lambda: heard.append("foreign")):
        foreign(1)
    for _ in range(2):
        with on_first_compilation(lambda: heard.append("kernel")):
            kernel(1), kernel(1.0)
    assert heard == ["kernel"]
