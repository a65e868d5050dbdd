"""Private. One model a sensor, for the nodes and for offline simulation alike."""
