import gc

import pytest
from numba import TypingError, njit
from numba.core import event

from skecg.preprocessing.jit import OPTIONS


def test_numba_still_takes_the_options():
    """``_nrt`` is not public. If numba drops it, remove it: the first call only gets slower."""
    assert njit(**OPTIONS | {"cache": False})(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(enabled):
    def broken(x):
        return x.no_such_thing

    broken.__module__, during = "skecg.anything", []

    class Spy(event.RecordingListener):
        def on_start(self, _):
            during.append(gc.isenabled())

    (gc.enable if enabled else gc.disable)()
    try:
        with event.install_listener("numba:compile", Spy()), pytest.raises(TypingError):
            njit(broken)(1)
        assert (during, gc.isenabled()) == ([False], enabled)
    finally:
        gc.enable()
