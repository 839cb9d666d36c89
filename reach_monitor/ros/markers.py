"""What RViz shows."""

from __future__ import annotations

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from reach_monitor.problem.definition import Robot
from reach_monitor.reach.tube import Tube

_MAX_BOXES = 20


def _marker(header: Header, name: str, kind: int, is_ok: bool) -> Marker:
    red, green = (0.1, 0.7) if is_ok else (0.9, 0.2)
    marker = Marker(
        header=header, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=0.2, a=1.0)
    )
    marker.lifetime.sec = 2
    return marker


def tube_markers(tube: Tube | None, robot: Robot, header: Header, is_safe: bool) -> MarkerArray:
    """Outlines of the boxes on the ground, if the states include position.x and position.y."""
    marker = _marker(header, "tube", Marker.LINE_LIST, is_safe)
    marker.scale.x = 0.01
    if tube and {"position.x", "position.y"} <= set(robot.estimate):
        axes = [robot.estimate.index("position.x"), robot.estimate.index("position.y")]
        for _, _, lower, upper in tube.pieces(_MAX_BOXES):
            (left, bottom), (right, top) = lower[axes].tolist(), upper[axes].tolist()
            corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
            points = [Point(x=x, y=y) for x, y in corners]
            marker.points.extend(points[k] for k in (0, 1, 1, 2, 2, 3, 3, 0))
    if not marker.points:
        marker.action = Marker.DELETE
    return MarkerArray(markers=[marker])


def mode_markers(text: str, header: Header, is_ok: bool) -> MarkerArray:
    marker = _marker(header, "mode", Marker.TEXT_VIEW_FACING, is_ok)
    marker.text, marker.scale.z, marker.pose.position.z = text, 0.2, 1.0
    return MarkerArray(markers=[marker])
