"""Private. The magnetometer's b and D."""
