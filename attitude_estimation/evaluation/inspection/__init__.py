"""The `inspect` command: what a recording holds, and what is wrong. Start with `survey`."""
