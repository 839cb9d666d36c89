"""Messages to plain types."""

import math

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")


from reach_monitor.messages import reading
from reach_monitor.msg import State


def test_state_message_with_bounds_becomes_half_widths():
    message = State(names=["a", "b"], values=[1, 2], lower=[0.5, 2], upper=[1.25, 2])
    assert reading.from_state(message).bounds == pytest.approx([0.5, 0])
    message.lower[1] = 3
    assert list(map(math.isnan, reading.from_state(message).bounds)) == [False, True]
