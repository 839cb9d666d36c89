"""Transforms for tests, and their messages."""

from reach_monitor.safety.state.estimate import quaternion
from reach_monitor.safety.state.transforms import Transform

ERROR = {"position_error": 0.05, "yaw_error": 0.02}
GOAL = {"goal_x": "pose.position.x", "goal_y": "pose.position.y"}


def link(parent, child, x=0.0, y=0.0, yaw=0.0, stamp=10.0, roll=0.0):
    return Transform(stamp, parent, child, (float(x), float(y), 0.0), quaternion(roll, 0, yaw))


def tf_message(*transforms):
    """For rclpy."""
    from reach_monitor.messages import writing

    return writing.tf_message(transforms)


def write_tf(bag, topic, now, *transforms):
    """To a `BagWriter`."""
    items = []
    for item in transforms:
        stamped = bag.new("geometry_msgs/msg/TransformStamped", child_frame_id=item.child)
        stamped.header = bag_header(bag, item.stamp, item.parent)
        at, turn = stamped.transform.translation, stamped.transform.rotation
        at.x, at.y, at.z = item.translation
        turn.x, turn.y, turn.z, turn.w = item.rotation
        items.append(stamped)
    bag.write(topic, now, bag.new("tf2_msgs/msg/TFMessage", transforms=items))


def bag_header(bag, stamp, frame):
    header = bag.new("std_msgs/msg/Header", frame_id=frame)
    header.stamp.sec, header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    return header
