"""The nodes, which convert, call and publish. The only importer of rclpy."""
