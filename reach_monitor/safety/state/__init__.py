"""What the monitor knows of the robot and its commands."""
