"""A quicker start."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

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
