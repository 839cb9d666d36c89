"""ROS messages to and from the plain types of `safety`, without rclpy."""
