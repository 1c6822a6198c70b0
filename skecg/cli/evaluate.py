"""``skecg evaluate``."""

import argparse
from typing import Any

from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from skecg.cli.common import Choice, check_outputs, load_database
from skecg.delineation.base import BaseDelineator
from skecg.engine.parallel import progress_bar
from skecg.fiducials import FiducialTables
from skecg.io import atomic_path
from skecg.metrics import delineation_report


def run(args: argparse.Namespace) -> int:
    """Print the report, and say whether the model had seen the records."""
    if args.nearer_lead and (args.database != "qtdb" or args.lead is not None):
        raise ValueError("--nearer-lead compares the two leads of qtdb, and takes no --lead.")
    check_outputs([args.output], [args.model])
    delineator = Choice.from_args(args).build()
    data, lead = load_database(args.database, args)
    delineator.set_params(lead="all" if args.nearer_lead else lead, verbose=1)
    leads = [0, 1] if args.nearer_lead else [lead]

    if args.cv is None:
        found = _delineate(delineator.set_params(n_jobs=args.jobs), data.data, leads)
        protocol = "shipped parameters, trained on this database: no estimate for new patients"
        if args.model:
            protocol = f"{args.model.name}: an estimate for new patients only if it never saw these"
    else:
        found = _out_of_fold(delineator, data, leads, args.cv, args.jobs)
        protocol = f"out of fold, {args.cv} folds by patient"
        if delineator.get_params().get("fine_tune"):
            protocol += ", but fine-tuned from parameters that were trained on this database"
    report = delineation_report(
        data.target, found if args.nearer_lead else found[0], nearer_lead=args.nearer_lead
    )
    print(f"{type(delineator).__name__} on {len(data.data)} recordings of {args.database.upper()}")
    print(f"({protocol})")
    print(report.to_string(float_format="{:.1f}".format))
    if args.output:
        with atomic_path(args.output) as temporary:
            report.to_csv(temporary, index_label=report.columns.name or "point")
    return 0


def _delineate(delineator: BaseDelineator, X: list[Any], leads: list[Any]) -> list[FiducialTables]:
    return [delineator.set_params(lead=lead).transform(X) for lead in leads]


def _out_of_fold(
    delineator: BaseDelineator, data: Any, leads: list[Any], n_folds: int, n_jobs: int | None
) -> list[Any]:
    patients = len(set(data.groups))
    if not 2 <= n_folds <= patients:
        raise ValueError(f"--cv must be from 2 to the number of patients, here {patients}.")
    folds = list(GroupKFold(n_folds).split(data.data, groups=data.groups))

    def fold(train: list[int], test: list[int]) -> list[FiducialTables]:
        fitted = clone(delineator).fit(
            [data.data[i] for i in train], [data.target[i] for i in train]
        )
        return _delineate(fitted, [data.data[i] for i in test], leads)

    results = Parallel(n_jobs, return_as="generator")(delayed(fold)(*split) for split in folds)
    found: list[dict[int, Any]] = [{} for _ in leads]
    for by_lead, (_, test) in zip(progress_bar(results, n_folds, "fold", True), folds, strict=True):
        for tables, part in zip(found, by_lead, strict=True):
            tables.update(zip(test, part, strict=True))
    return [[tables[i] for i in range(len(data.data))] for tables in found]
