"""Tools that run away from the robot: the demo and plots."""
