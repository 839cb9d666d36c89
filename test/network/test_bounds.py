"""The network back ends, against reference runs and against each other."""

import numpy as np
import onnxruntime
import pytest
from hypothesis import given, settings

from reach_monitor.network.backend import Bounder
from reach_monitor.network.import_check import check_import
from reach_monitor.network.onnx_file import pruned, read_onnx
from reach_monitor.network.runtime import Runtime
from reach_monitor.problem.definition import BOUNDS
from reach_monitor.problem.errors import Mistake
from support.loops import ACTIVATIONS
from support.network_bounds import assert_between, assert_bounds_contain, lines_of, random_box
from support.networks import imported, random_layers, reference, save_layers
from support.oracle import assert_contains
from support.problems import SHARED, shared, unsplit
from support.strategies import SEEDS

PUBLISHED = sorted(
    str(path.relative_to(SHARED))
    for folder in ("policies", "benchmarks/networks")
    for path in (SHARED / folder).glob("*.onnx")
) or ["policies"]


def random_network(folder, random, kinds):
    sizes = [3, *random.integers(2, 12, random.integers(1, 4)), 2]
    chosen = [str(kind) for kind in random.choice(kinds, len(sizes) - 2)]
    return save_layers(folder / "n.onnx", random_layers(random, sizes, [*chosen, None]))


@pytest.mark.parametrize("bounds", ["crown", "ibp"])
@settings(max_examples=60)
@given(SEEDS)
def test_compiled_lines_enclose_a_random_network(tmp_path_factory, bounds, seed):
    random = np.random.default_rng(seed)
    path = random_network(tmp_path_factory.mktemp("net"), random, ACTIVATIONS)
    box, points = random_box(random, 3, random.choice([0, 0.01, 0.3, 3]))
    assert_between(lines_of(imported(path), bounds, box), points, reference(path)(points), 1e-13)


@pytest.mark.parametrize("bounds", ["crown", "ibp"])
@settings(max_examples=8)
@given(SEEDS)
def test_compiled_bounds_agree_with_auto_lirpa(tmp_path_factory, bounds, seed):
    random = np.random.default_rng(seed)
    network = imported(random_network(tmp_path_factory.mktemp("net"), random, ["Relu"]))
    box, _ = random_box(random, 3, 0.5)
    ours, theirs = (lines_of(network, name, box) for name in (bounds, f"lirpa_{bounds}"))
    for part in ("slopes", "offsets", "ranges"):
        np.testing.assert_allclose(getattr(ours, part), getattr(theirs, part), atol=1e-7)


@pytest.mark.parametrize("activation", sorted(set(ACTIVATIONS) - {"Softplus"}))
@pytest.mark.parametrize("bounds", ["lirpa_crown", "lirpa_ibp"])
def test_auto_lirpa_encloses_each_activation(tmp_path, bounds, activation):
    random = np.random.default_rng(0)
    layers = random_layers(random, [3, 5, 5, 2], [activation, activation, None])
    path = save_layers(tmp_path / "n.onnx", layers)
    for box, points in (random_box(random, 3, radius) for radius in (0.05, 0.4, 0.4)):
        assert_between(lines_of(imported(path), bounds, box), points, reference(path)(points), 0)


def test_softplus_is_kept_from_auto_lirpa(tmp_path):
    network = imported(random_network(tmp_path, np.random.default_rng(0), ["Softplus"]))
    with pytest.raises(Mistake, match="no sound bounds for softplus"):
        Bounder(network, "lirpa_crown")


def test_external_bounds_that_miss_the_network_are_an_error(tmp_path, monkeypatch):
    network = imported(random_network(tmp_path, np.random.default_rng(0), ["Relu"]))
    monkeypatch.setattr("reach_monitor.network.lirpa._ROUNDING_ALLOWANCE", -0.5)
    with pytest.raises(Mistake, match="miss the network"):
        lines_of(network, "lirpa_crown", [[0, 0.1]] * 3)


def test_alpha_crown_is_sound_and_tighter_than_crown(tmp_path):
    random = np.random.default_rng(1)
    layers = random_layers(random, [3, 16, 16, 2], ["Relu", "Relu", None])
    path, (box, points) = save_layers(tmp_path / "n.onnx", layers), random_box(random, 3, 1)
    plain, tuned = (lines_of(imported(path), f"lirpa_{x}", box) for x in ("crown", "alpha_crown"))
    assert_between(tuned, points, reference(path)(points), 0)
    assert np.ptp(tuned.ranges, axis=1).sum() < 0.99 * np.ptp(plain.ranges, axis=1).sum()


@pytest.mark.parametrize("method", ["interaction_affine", "intersection"])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_every_back_end_gives_a_sound_tube(write, method, bounds):
    layers = random_layers(np.random.default_rng(3), [1, 8, 1], ["Relu", None])
    path = write(layers=layers, horizon=0.3, safe=["abs(x) < 3"])
    result = unsplit(path, method=method, bounds=bounds)
    assert result.verdict == "verified"
    assert_contains(path, result.tube)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_network_loads_and_its_bounds_contain_a_reference_run(name):
    path, random = shared(name), np.random.default_rng(0)
    network, original = imported(path), Runtime(pruned(read_onnx(path), None))
    check_import(network, original)
    box, points = random_box(random, network.inputs, 1e-3)
    values = np.array([original(point) for point in points])
    tolerance = 2e-5 * (1 + np.abs(values).max())  # The reference runs in float32.
    assert_bounds_contain(network, box, points, values, tolerance)


@pytest.mark.parametrize("name", [name for name in PUBLISHED if name.startswith("policies")])
def test_pruning_keeps_what_the_whole_file_computes(name):
    path = shared(name)
    session, network = onnxruntime.InferenceSession(path), imported(path)
    point = np.random.default_rng(0).normal(size=network.inputs).astype(np.float32)
    shapes = {
        x.name: [n if isinstance(n, int) else 1 for n in x.shape] for x in session.get_inputs()
    }
    feeds = {key: np.resize(point, shape) for key, shape in shapes.items()}
    np.testing.assert_allclose(network(point), session.run(None, feeds)[0].ravel(), atol=1e-4)
