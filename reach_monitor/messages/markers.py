"""What RViz shows."""

from __future__ import annotations

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from reach_monitor.messages.sketch import AMBER, GREEN, RED, Color, sketches
from reach_monitor.problem.robot_definition import Robot
from reach_monitor.safety.arbiter import Decision, Driver
from reach_monitor.safety.cycle import Cycle


def _marker(header: Header, name: str, kind: int, color: Color) -> Marker:
    red, green, blue = color
    marker = Marker(
        header=header, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0)
    )
    marker.lifetime.sec = 2
    return marker


def cycle_markers(cycle: Cycle, robot: Robot, header: Header) -> MarkerArray:
    markers = []
    for sketch in sketches(cycle, robot):
        marker = _marker(header, sketch.name, Marker.LINE_LIST, sketch.color)
        marker.scale.x = 0.01
        marker.points = [Point(x=x, y=y) for x, y in sketch.points]
        marker.action = Marker.ADD if sketch.points else Marker.DELETE
        markers.append(marker)
    return MarkerArray(markers=markers)


def mode_markers(decision: Decision, header: Header) -> MarkerArray:
    color = {Driver.POLICY: GREEN, Driver.CORRECTED: AMBER}.get(decision.driver, RED)
    marker = _marker(header, "mode", Marker.TEXT_VIEW_FACING, color)
    text = f"{decision.driver.name}: {decision.cause.name}"
    if decision.driver == Driver.CORRECTED:
        text += "\n" + decision.text.replace(". ", ".\n")
    marker.text = text
    marker.scale.z = 0.2
    marker.pose.position.z = 1.0
    return MarkerArray(markers=[marker])
