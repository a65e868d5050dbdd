"""The library of steps from which the engine builds a filter. Private."""
