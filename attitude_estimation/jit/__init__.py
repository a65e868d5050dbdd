"""Compilation with Numba. The same code also runs as plain Python.

`marks` says what is compiled, and does not import Numba. An `entry` point is called from Python: it
takes its machine code from the `cache`, under the `fingerprint` of all that it reaches, or has it
compiled, here or in the `background`.
"""

from attitude_estimation.jit.entry import Background, compiled, compiled_variant, is_compiling
from attitude_estimation.jit.marks import Method, kernel, loops_for, routine, unsigned

__all__ = [
    "Background",
    "Method",
    "compiled",
    "compiled_variant",
    "is_compiling",
    "kernel",
    "loops_for",
    "routine",
    "unsigned",
]
