"""Simulated robots, shared by the simulator node and the offline tools."""
