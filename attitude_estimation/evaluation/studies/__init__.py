"""Private. The experiments of `reproduce`: each module named here has a function of that name."""

STUDIES: dict[str, str] = {}
