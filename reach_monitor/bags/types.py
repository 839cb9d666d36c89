"""The message types that bags are read and written with."""

from __future__ import annotations

from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_PACKAGE = Path(__file__).parents[1]
_DRIVE = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
_NOT_IN_ROSBAGS = {
    "ackermann_msgs/msg/AckermannDrive": "\n".join(f"float32 {name}" for name in _DRIVE),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    "map_msgs/msg/OccupancyGridUpdate": (
        "std_msgs/Header header\nint32 x\nint32 y\nuint32 width\nuint32 height\nint8[] data"
    ),
}


def new_typestore() -> Typestore:
    """ROS 2's own types and this package's, for bags that carry no definitions."""
    folder = _PACKAGE / "definitions"  # An installed copy of a checkout's msg/.
    paths = (folder if folder.is_dir() else _PACKAGE.parent / "msg").glob("*.msg")
    texts = {f"reach_monitor/msg/{path.stem}": path.read_text() for path in paths}
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in (texts | _NOT_IN_ROSBAGS).items():
        store.register(get_types_from_msg(text, name))
    return store
