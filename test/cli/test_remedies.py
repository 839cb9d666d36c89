"""The advice for a bad file belongs to that kind of file, and to its fault."""

import json

import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.replay.regression import read_baseline
from reach_monitor.safety.parameter_file import check_parameter_file

MAP = {
    "image": "map.pgm",
    "resolution": 0.05,
    "origin": [0, 0, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


def read_map(path):
    return read_map_file(path, "map")


def launch(path):
    check_parameter_file(path, "monitor", "", [])


def refusal(read, folder, text):
    (path := folder / "file").write_text(text)
    with pytest.raises(ProblemError) as error:
        read(path)
    return str(error.value)


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "{}"])
@pytest.mark.parametrize(
    ("read", "remedy"),
    [
        (load_problem, "Start it with 'format: 1'"),
        (read_map, "Save the map again"),
        (read_wiring, "Put parameters under"),
        (launch, "Put parameters under"),
    ],
)
def test_empty_file(tmp_path, read, remedy, text):
    assert f"the file is empty. {remedy}" in refusal(read, tmp_path, text)


def test_parameter_file_with_only_its_headings(tmp_path):
    assert "Put parameters under" in refusal(read_wiring, tmp_path, "/**:\n  ros__parameters:\n")


def test_parameter_without_a_value(tmp_path):
    text = "/**:\n  ros__parameters:\n    scan_timeout:\n"
    assert "'scan_timeout' has no value. Use a number" in refusal(read_wiring, tmp_path, text)


@pytest.mark.parametrize("key", MAP)
def test_map_that_lacks_a_key_is_given_a_line_that_mends_it(tmp_path, key):
    (tmp_path / "map.pgm").write_bytes(b"P5 2 1 255 \xfe\xcd")
    text = "".join(f"{name}: {value}\n" for name, value in MAP.items() if name != key)
    message = refusal(read_map, tmp_path, text)
    line = next(part for part in message.split("'") if part.startswith(f"{key}: "))
    (tmp_path / "file").write_text(text + line)
    assert read_map(tmp_path / "file")[0].cells.tolist() == [[0, -1]]


def test_file_that_is_no_map_at_all(tmp_path):
    assert "Name the map's YAML file" in refusal(read_map, tmp_path, "format: 1")


@pytest.mark.parametrize("found", ["1", "one", True, None, 0])
def test_baseline_whose_format_is_no_later_one_needs_no_upgrade(tmp_path, found):
    message = refusal(read_baseline, tmp_path, json.dumps({"format": found, "bags": {}}))
    assert ('Write "format": 1' in message, "Upgrade" in message) == (True, False)
