"""How kernels are compiled where the wait for the compiler matters.

Those that every first call must wait for take ``OPTIONS`` and one set of types. They leave
allocation, slicing and even ``min`` and ``max`` to their callers, since numba compiles each of
those too.
"""

from typing import Any

#: For kernels that may allocate. A division by zero gives infinity or NaN, as in numpy.
ALLOCATING: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: For a kernel that others call, if it or one that it calls has ``fastmath``. Each caller then has
#: its own copy, and the last bits are the same after a fresh compilation and from the cache.
INLINED: dict[str, Any] = {**ALLOCATING, "forceinline": True}
OPTIONS: dict[str, Any] = {
    **ALLOCATING,
    "no_rewrites": True,  # they fuse array expressions, and these kernels have none
    # Without numba's reference counting a kernel compiles a fifth sooner, but cannot allocate.
    # numba has no public name for this switch.
    "_nrt": False,
}
