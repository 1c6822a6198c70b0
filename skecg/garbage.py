"""Keep Python's garbage collector from searching objects that are made to last.

Importing scikit-learn and numba, and compiling a kernel, make so many objects that the collector
would search all of memory again and again. That was a fifth of a short run.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """Hold the collector, and leave it as it was afterwards."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """Hold the collector, and then count what was made as old.

    Otherwise it would be searched once in each of the younger generations as soon as the pause
    ends. Old objects are still collected, so nothing leaks.
    """
    with paused():
        yield
        if not gc.get_freeze_count():  # what the program has frozen must stay so
            gc.freeze()
            gc.unfreeze()  # into the oldest generation
