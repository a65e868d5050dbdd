"""What the sensors share. Start with `description`.

`stated` has their common settings, `context` what they compare a sample with, `screening` their
tests of a sample, `alignment` their common errors, and `simulated` the base of their models.
"""
