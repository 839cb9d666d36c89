"""What the robot must not touch, and its clearance from that: shapes, maps and scans."""
