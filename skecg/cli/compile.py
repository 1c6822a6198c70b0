"""``skecg compile``."""

import argparse
import logging
import time

from skecg.api import compile_kernels


def run(args: argparse.Namespace) -> int:
    """Fill the kernel cache, as when building a container image."""
    start = time.perf_counter()
    logger = logging.getLogger("skecg")
    logger.addFilter(_is_no_advice_to_compile)
    try:
        compile_kernels(args.method)
    finally:
        logger.removeFilter(_is_no_advice_to_compile)
    print(f"The kernels are compiled ({time.perf_counter() - start:.0f} s).")
    return 0


def _is_no_advice_to_compile(record: logging.LogRecord) -> bool:
    return "skecg compile" not in record.getMessage()
