"""A serialized PointCloud2 to a cloud."""

import array
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from reach_monitor.messages.raw_cloud import CloudDecoder
from support.sources import depth_image, fill_cloud, packed


@pytest.mark.parametrize("frame", ["", "a", "optical"])
def test_cloud_is_what_rclpy_sent_and_shares_its_bytes(frame):
    sent = packed(depth_image(1.0, width=8), stamp=3.5, frame=frame, padding=3)
    message = PointCloud2(data=array.array("B", sent.data.tobytes()))
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = 3, 500_000_000
    data = serialize_message(fill_cloud(message, sent, PointField))
    cloud = CloudDecoder()(data)
    assert replace(cloud, data=None) == replace(sent, data=None)
    assert np.array_equal(cloud.data, sent.data)
    assert np.shares_memory(cloud.data, np.frombuffer(data, np.uint8))
