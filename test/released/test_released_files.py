"""What users stored with a release opens whole. Each folder was written by that release."""

import pytest
from rosbags.highlevel import AnyReader

from reach_monitor.bags.types import new_typestore
from support.command import reach_monitor, strict_json
from support.problems import RELEASED


def test_problem_file_and_bag_replay_exactly_to_their_baseline():
    flags = ["--baseline", "baseline.json", "--tolerance", "0", "--json"]
    done = reach_monitor("replay", "robot.yaml", "drive", *flags, cwd=RELEASED)
    assert done.returncode == 0, done.stdout + done.stderr
    (bag,) = strict_json(done.stdout)["bags"]
    assert bag["reasons"] == {"LOOK_AHEAD": 17, "SAFE": 23}
    assert bag["min_margin"] == pytest.approx(-0.052600662865962766, abs=1e-9)


def test_recorded_messages_have_todays_type_hashes_and_open():
    store, opened = new_typestore(), set()
    with AnyReader([RELEASED / "drive"]) as reader:
        for connection, _, data in reader.messages():
            if connection.msgtype.startswith("reach_monitor/"):
                assert store.hash_rihs01(connection.msgtype) == connection.digest
                message = store.deserialize_cdr(data, connection.msgtype)
                opened |= {item.__msgtype__ for item in [message, *getattr(message, "boxes", [])]}
    names = ("Box", "Mode", "State", "Tube", "Verdict")
    assert opened == {f"reach_monitor/msg/{name}" for name in names}
