"""Tubes for a policy that reads a scan or remembers. See docs/lidar-policies.md."""
