"""Share opened files between the chunks and the threads that read them.

A source lives as long as it is the last one that some thread used. So text is parsed once and
not once a chunk or a thread, while the memory for a cohort stays that of one recording a thread.
"""

import os
import threading
from collections.abc import Callable, Hashable
from weakref import WeakValueDictionary

from skecg.io.readers.source import Source


class _Slot:
    """A source, or the place where one thread is opening it while the others wait."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.source: Source | None = None


class _Cache:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.slots: WeakValueDictionary[Hashable, _Slot] = WeakValueDictionary()
        self.lock = threading.Lock()
        self.last = threading.local()


_cache = _Cache()
if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that another thread holds
    os.register_at_fork(after_in_child=_cache.reset)


def shared_source(key: Hashable, open_source: Callable[[], Source], *, anew: bool) -> Source:
    """Return the source that is open under a key, or open it if there is none or if ``anew``."""
    with _cache.lock:
        slot = None if anew else _cache.slots.get(key)
        if slot is None:
            slot = _cache.slots[key] = _Slot()
    _cache.last.slot = slot
    with slot.lock:
        if slot.source is None:
            slot.source = open_source()
        return slot.source


def release() -> None:
    """Let go of the source that this thread used last."""
    _cache.last.slot = None
