"""Drives lidar robots among obstacles, with and without a guard. See docs/navigation.md.

It has its own physics, lidar and collision test, and uses reach_monitor through `Guard` alone.
"""
