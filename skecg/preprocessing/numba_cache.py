"""Give numba a cache folder where it finds none, as in a read-only container.

It would refuse to define any kernel otherwise. This runs on import, before the first of them.
"""

import atexit
import os
import shutil
import tempfile

import numba


def _probe() -> None:
    """Stand in for a kernel. It is never compiled."""


try:
    numba.njit(cache=True)(_probe)
except RuntimeError:
    # A new private folder, because numba runs what it finds there. Workers inherit the variable.
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="skecg-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
    numba.config.reload_config()
