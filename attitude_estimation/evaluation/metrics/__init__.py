"""Errors against the truth, and tests of consistency. Start with `scoring`."""
