"""``skecg compile``."""

from __future__ import annotations

import argparse
import time

from skecg.api import compile_kernels


def run(args: argparse.Namespace) -> int:
    """Fill the kernel cache, as when building a container image."""
    start = time.perf_counter()
    compile_kernels(args.method)
    print(f"The kernels are compiled ({time.perf_counter() - start:.0f} s).")
    return 0
