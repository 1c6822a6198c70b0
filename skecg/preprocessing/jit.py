"""How the kernels that every first call must wait for are compiled.

They take one set of types, and leave allocation, slicing and even ``min`` and ``max`` to their
callers, since numba compiles each of those too.
"""

from __future__ import annotations

from typing import Any

OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # they fuse array expressions, and these kernels have none
    # Without numba's reference counting a kernel compiles a fifth sooner, but cannot allocate.
    # numba has no public name for this switch.
    "_nrt": False,
}
