"""Reads and writes rosbag2 recordings, without ROS."""
