"""The `replay` command: estimates, a verdict and advice. Start with `command`."""
