"""Rebuild the five published methods' shipped parameters from QTDB and LUDB.

python -m scripts.rebuild_parameters [METHOD ...]

The default delineator learns from more databases, and has ``scripts.rebuild_hybrid``.
"""

import argparse
from collections.abc import Sequence

from skecg import BaseDelineator, FiducialTable, Recording
from skecg.datasets import load_ludb, load_qtdb
from skecg.delineation import METHODS, method_class, shipped_path

PUBLISHED = [method for method in METHODS if method != "hybrid"]
# The published methods have few parameters, and these of LUDB's twelve leads settle them.
SPARE_LEADS = {(lead,) for lead in ("i", "iii", "avr", "avl", "avf", "v1", "v3", "v4", "v6")}


def train(method: str, X: Sequence[Recording], y: Sequence[FiducialTable]) -> BaseDelineator:
    """Fit one method on the leads that it needs. The benchmarks train each fold this way too."""
    used = [i for i, x in enumerate(X) if x.leads not in SPARE_LEADS]
    delineator = method_class(method)(lead="all", verbose=1)
    delineator.fit([X[i] for i in used], [y[i] for i in used])
    return delineator.set_params(lead=None, verbose=0)


def main() -> None:
    """Fit each method on both databases and save it inside the package."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=PUBLISHED, help=", ".join(PUBLISHED))
    methods = parser.parse_args().methods
    if "hybrid" in methods:
        parser.error("the hybrid is rebuilt by: python -m scripts.rebuild_hybrid FOLDER")
    qtdb, ludb = load_qtdb(), load_ludb(leads="all")
    for method in methods:
        delineator = train(method, [*qtdb.data, *ludb.data], [*qtdb.target, *ludb.target])
        delineator.save(shipped_path(method))


if __name__ == "__main__":
    main()
