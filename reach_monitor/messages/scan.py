"""A scan as a LaserScan's fields, for rclpy's messages and for a bag's."""

from __future__ import annotations

from reach_monitor.safety.obstacles.measurements import Scan


def scan_fields(scan: Scan) -> dict[str, float]:
    """All but the header and the arrays, whose types differ between the two."""
    return {
        "angle_min": scan.angle_min,
        "angle_max": scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        "angle_increment": scan.angle_increment,
        "time_increment": scan.time_increment,
        "scan_time": scan.scan_time,
        "range_min": scan.range_min,
        "range_max": scan.range_max,
    }
