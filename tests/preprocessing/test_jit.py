from numba import njit

from skecg.preprocessing.jit import OPTIONS


def test_numba_still_takes_the_options():
    """``_nrt`` is not public. If numba drops it, remove it: the first call only gets slower."""
    assert njit(**OPTIONS | {"cache": False})(lambda x: x + 1)(1) == 2
