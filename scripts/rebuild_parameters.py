"""Rebuild the shipped parameters from QTDB and LUDB.

python scripts/rebuild_parameters.py [METHOD ...]
"""

import argparse

from skecg.datasets import load_ludb, load_qtdb
from skecg.delineation.base import SHIPPED
from skecg.delineation.methods import METHODS, method_class


def main() -> None:
    """Fit each method on both databases and save it inside the package."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS, help=", ".join(METHODS))
    for method in parser.parse_args().methods:
        # The published methods have few parameters, and three leads of LUDB settle them.
        leads = "all" if method == "hybrid" else ["ii", "v2", "v5"]
        qtdb, ludb = load_qtdb(), load_ludb(leads=leads)
        delineator = method_class(method)(lead="all", verbose=1)
        delineator.fit([*qtdb.data, *ludb.data], [*qtdb.target, *ludb.target])
        delineator.set_params(lead=None, verbose=0).save(SHIPPED / f"{method}.npz")


if __name__ == "__main__":
    main()
