"""Which nodes run, and how launch files and `run` start them. Start with `graph`."""
