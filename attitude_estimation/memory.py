"""Hints to the garbage collector and to glibc's allocator. None changes a result."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LOADED_OBJECTS = 200_000  # between two searches for garbage; a compilation leaves much of it


@contextmanager
def loading() -> Iterator[None]:
    """Modules and machine code stay to the end, so looking for garbage in them is time lost."""
    usual = gc.get_threshold()
    gc.set_threshold(_LOADED_OBJECTS)
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # into the oldest generation
        gc.set_threshold(*usual)


def keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones for reuse."""
    np.empty(30 << 20, np.uint8)


def return_freed_memory() -> None:
    """glibc keeps the gaps between the blocks in use, even when nothing fits into them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
