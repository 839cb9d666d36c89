"""The message definitions agree with the Python enums."""

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")


from reach_monitor.msg import Mode, Verdict
from reach_monitor.safety.arbiter import Cause, Driver
from reach_monitor.safety.verdict import Reason


def test_message_constants_match_the_enums():
    for message, members in ((Verdict, list(Reason)), (Mode, [*Driver, *Cause])):
        constants = {name: getattr(message, name) for name in vars(type(message)) if name.isupper()}
        constants = {name: value for name, value in constants.items() if name[0] != "_"}
        assert constants == {member.name: member.value for member in members}
