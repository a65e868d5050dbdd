"""Private. One algorithm a file, without I/O."""
