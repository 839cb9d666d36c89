"""What a program written against a release may rely on in the results that it gets."""

from reach_monitor import load_problem, verify


def test_arrays_of_a_tube_are_contiguous_as_buffers_need(write):
    tube = verify(load_problem(write()), max_cells=1).tube
    for array in (tube.times, tube.lower, tube.upper, tube.sweep_lower, tube.sweep_upper):
        assert memoryview(array).cast("B").tobytes() == array.tobytes()
