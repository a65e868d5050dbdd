"""Private. The nodes: the only layer that imports rclpy."""
