"""Gravity, north and rest, for a body on the ground. Start with `gravity`."""
