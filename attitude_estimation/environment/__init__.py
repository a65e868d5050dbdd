"""Private. Time scales, frames, orbits, the geomagnetic field, Sun and Moon."""
