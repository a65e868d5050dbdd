"""Private. Order of samples, acquisition, gating, recovery and switching."""
