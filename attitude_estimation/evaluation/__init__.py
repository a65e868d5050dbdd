"""Private. Errors, consistency tests, campaigns and reports."""
