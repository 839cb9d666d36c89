"""The messages of `robot.sources`, and their conversion to plain classes. It imports no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from reach_monitor.messages.reading import from_grid, from_scan, seconds
from reach_monitor.safety.obstacles.measurements import (
    Cloud,
    Cone,
    Grid,
    Measurement,
    PointField,
    Polygon,
)


def from_cloud(message: Any) -> Cloud:
    """The cloud in a PointCloud2. It shares the message's bytes."""
    return Cloud(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        height=message.height,
        width=message.width,
        fields=tuple(PointField(item.name, item.offset, item.datatype) for item in message.fields),
        is_bigendian=bool(message.is_bigendian),
        point_step=message.point_step,
        row_step=message.row_step,
        data=np.frombuffer(message.data, np.uint8),
    )


def from_range(message: Any) -> Cone:
    return Cone(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        field_of_view=message.field_of_view,
        min_range=message.min_range,
        max_range=message.max_range,
        range=message.range,
    )


def from_polygon(message: Any) -> Polygon:
    """The polygon in a PolygonInstanceStamped, or in a PolygonStamped, whose id is 0."""
    shape = message.polygon
    points = getattr(shape, "polygon", shape).points
    return Polygon(
        stamp=seconds(message.header.stamp) or math.nan,
        frame=message.header.frame_id,
        corners=np.array([(p.x, p.y, p.z) for p in points], np.float64).reshape(-1, 3),
        id=getattr(shape, "id", 0),
    )


READERS: dict[str, dict[str, Callable[[Any], Measurement | Polygon | Grid]]] = {
    "scan": {"sensor_msgs/msg/LaserScan": from_scan},
    "pointcloud": {"sensor_msgs/msg/PointCloud2": from_cloud},
    "range": {"sensor_msgs/msg/Range": from_range},
    "polygon": {
        "geometry_msgs/msg/PolygonStamped": from_polygon,
        "geometry_msgs/msg/PolygonInstanceStamped": from_polygon,
    },
    "costmap": {"nav_msgs/msg/OccupancyGrid": from_grid},
}
"""By a source's type, and then by each message type that it may have."""
