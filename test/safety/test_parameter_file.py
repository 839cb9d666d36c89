import pytest

from reach_monitor import ProblemError
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.safety.parameter_file import names_of, read_parameter_file
from reach_monitor.safety.settings import MonitorSettings


def wiring_of(folder, section, entries):
    (path := folder / "parameters.yaml").write_text(
        f"{section}:\n  ros__parameters: {{{entries}}}\n"
    )
    return read_wiring(path)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("recovery_tim", "recovery_time"),
        ("estimate_typ", "estimate_type"),
        ("Latch", "latch"),
        ("use_simtime", "use_sim_time"),
    ],
)
@pytest.mark.parametrize("section", ["/**", "/**/arbiter"])
def test_misspelt_key_is_refused_with_the_nearest(tmp_path, section, key, meant):
    with pytest.raises(ProblemError, match=f"parameters.yaml:2: .*Did you mean '{meant}'"):
        wiring_of(tmp_path, section, f"{key}: 1")


@pytest.mark.parametrize(
    ("section", "entries", "node", "namespace"),
    [
        ("/**/monitor", "latch: true", "monitor", ""),
        ("/**/monitor", "scan_timeout: 1", "monitor2", ""),
        ("monitor", "threshold: 3", "monitor", "/robot1"),
        ("/robot2/**/monitor", "threshold: 3", "monitor", "/robot1"),
        ("/**", "scan2_topic: a, scan_topic: b", "monitor", ""),
    ],
)
def test_file_that_is_right_for_its_nodes_is_accepted(tmp_path, section, entries, node, namespace):
    (path := tmp_path / "parameters.yaml").write_text(
        f"{section}:\n  ros__parameters: {{{entries}}}\n"
    )
    own = names_of(MonitorSettings)
    assert set(read_parameter_file(path, node, namespace, own)) <= {"scan_topic"}


def test_keys_of_other_packages_are_left_alone(tmp_path):
    others = "base_frame_id: a, odom_frame: b, source_timeout: 1, cmd_vel_topic: c, latch: true"
    assert wiring_of(tmp_path, "/**", others).arbiter.latch
    assert not wiring_of(tmp_path, "collision_monitor", "scan_topic: a, latch: true").arbiter.latch
