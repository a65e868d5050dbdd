"""Private. Dynamics, guidance, control and scenarios."""
