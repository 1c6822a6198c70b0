"""AF screening on AFPDB's learning set: ``python -m benchmarks.screening``.

Each recording is delineated and measured once, which uses no label. All that is learned (the
reference shape, imputation, scaling, selection and the LDA) is fitted inside each fold.
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import parallel_config
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_curve
from sklearn.model_selection import StratifiedKFold
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed

from benchmarks.common import DOCS, write_result
from skecg import FiducialTables, SignalWarning
from skecg.datasets import load_afpdb
from skecg.features.p_shape import REPARTITION_POINTS, repartition
from skecg.plot import COLORS
from skecg.screening import FisherSelector, average_p_wave, evaluate_screening, make_af_pipeline

Array = NDArray[Any]

DURATIONS = {"1 min": 60, "30 min": None}
DEFAULT = "Default: P duration, PR, premature atrial beats"
#: The arguments of make_af_pipeline.
MODELS: dict[str, dict[str, Any]] = {
    DEFAULT: {},
    "P duration and PR alone": {"rhythm": False},
    "Fisher's best 3 of all P-wave features": {"k": 3, "rhythm": False},
    "Fisher's best 3, rhythm added": {"k": 3},
    "The paper's 3": {"k": "lepage3", "rhythm": False},
    "The paper's 10": {"k": "lepage10", "rhythm": False},
}
#: Table I of Lepage et al. (2001): sensitivity and specificity by resubstitution, holdout, mean.
PAPER = {
    "The paper's 3": ["0.70 / 0.69", "0.63 / 0.70", "0.68 / 0.65"],
    "The paper's 10": ["0.70 / 0.76", "0.67 / 0.55", "0.67 / 0.69"],
}
REPEATS, FOLDS, BOOTSTRAPS, SHUFFLES = 20, 5, 2000, 199


class FromMeasurements(ClassifierMixin, BaseEstimator):
    """The pipeline's learned steps, on rows of features followed by a repartition function."""

    def __init__(self, names: list[str], k: int | str, classifier: dict[str, Any]) -> None:
        self.names = names
        self.k = k
        self.classifier = classifier

    def fit(self, X: Array, y: Array) -> Self:
        """Learn everything from these rows."""
        self.reference_ = np.nanmean(X[y == 0, -REPARTITION_POINTS:], axis=0)
        values = self._features(X)
        self.medians_ = np.nanmedian(values, axis=0)
        values = np.where(np.isnan(values), self.medians_, values)
        self.means_, self.scales_ = values.mean(axis=0), values.std(axis=0)
        self.scales_[self.scales_ == 0] = 1
        values = (values - self.means_) / self.scales_
        self.kept_ = np.arange(len(self.names))
        if self.k != "all":
            named = pd.DataFrame(values, columns=self.names) if isinstance(self.k, str) else values
            self.kept_ = FisherSelector(self.k).fit(named, y).order_
        self.lda_ = LinearDiscriminantAnalysis(**self.classifier).fit(values[:, self.kept_], y)
        self.classes_ = self.lda_.classes_
        return self

    def decision_function(self, X: Array) -> Array:
        """Return the log odds of paroxysmal AF."""
        values = self._features(X)
        values = (np.where(np.isnan(values), self.medians_, values) - self.means_) / self.scales_
        return values[:, self.kept_] @ self.lda_.coef_[0] + self.lda_.intercept_[0]

    def predict(self, X: Array) -> Array:
        """Return 1 where paroxysmal AF is the likelier."""
        return (self.decision_function(X) > 0).astype(int)

    def _features(self, X: Array) -> Array:
        values = X[:, :-REPARTITION_POINTS].copy()
        if "p_shape_distance" in self.names:
            gap = np.abs(X[:, -REPARTITION_POINTS:] - self.reference_)
            distance = np.trapezoid(gap, dx=1 / (REPARTITION_POINTS - 1))
            values[:, self.names.index("p_shape_distance")] = distance
        return values


def prepare(
    options: dict[str, Any], tables: FiducialTables, features: pd.DataFrame, shapes: Array, y: Array
) -> tuple[FromMeasurements, Array]:
    """Return a fast stand-in for a pipeline, and its input, after checking that they agree."""
    pipeline = make_af_pipeline("passthrough", **options)
    train, test = slice(0, None, 5), slice(1, None, 20)
    expected = pipeline.fit(tables[train], y[train]).decision_function(tables[test])
    names = list(pipeline["features"].get_feature_names_out())
    model = FromMeasurements(names, pipeline["selector"].k, pipeline["classifier"].get_params())
    X = np.column_stack([features[names], shapes])
    found = model.fit(X[train], y[train]).decision_function(X[test])
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    return model, X


def out_of_fold(model: FromMeasurements, X: Array, y: Array, subject: Array, seed: int) -> Array:
    """Score each record with a model that has not seen its subject."""
    labels = y[np.unique(subject, return_index=True)[1]]
    scores = np.empty(len(y))
    for _, held in StratifiedKFold(FOLDS, shuffle=True, random_state=seed).split(labels, labels):
        test = np.isin(subject, held)
        scores[test] = model.fit(X[~test], y[~test]).decision_function(X[test])
    return scores


def auc(scores: Array, y: Array) -> float:
    """Return the area under the ROC curve, averaged over the rows of ``scores``."""
    cases = y.sum()
    return float(
        (rankdata(scores, axis=-1)[..., y == 1].mean() - (cases + 1) / 2) / (len(y) - cases)
    )


def describe_auc(scores: Array, y: Array, subject: Array) -> str:
    """Return the AUC with a 95% interval from resampling the subjects of each class."""
    rng = np.random.default_rng(0)
    scores = np.atleast_2d(scores)
    wins = (1 + np.sign(scores[:, y == 1, None] - scores[:, None, y == 0])).mean(axis=0) / 2
    weights = []
    for label in (1, 0):
        index = np.unique(subject[y == label], return_inverse=True)[1]
        n = index.max() + 1
        counts = rng.multinomial(n, np.full(n, 1 / n), BOOTSTRAPS)[:, index]
        weights.append(counts / counts.sum(axis=1, keepdims=True))
    low, high = np.percentile((weights[0] @ wins * weights[1]).sum(axis=1), [2.5, 97.5])
    return f"{wins.mean():.2f} ({low:.2f} to {high:.2f})"


def p_value(model: FromMeasurements, X: Array, y: Array, subject: Array, observed: float) -> float:
    """Shuffle the labels among subjects, and refit everything each time."""
    rng = np.random.default_rng(0)
    labels = y[np.unique(subject, return_index=True)[1]]
    shuffles = [rng.permutation(labels)[subject] for _ in range(SHUFFLES)]
    scores = Parallel()(
        delayed(out_of_fold)(model, X, s, subject, i) for i, s in enumerate(shuffles)
    )
    null = np.array(list(map(auc, scores, shuffles)))
    return (1 + np.sum(null >= observed)) / (1 + SHUFFLES)


def measure(tables: FiducialTables) -> tuple[pd.DataFrame, Array]:
    """Return every feature, and each recording's repartition function."""
    features = make_af_pipeline("passthrough", k="all")["features"].fit_transform(tables)
    # This column's reference saw every record, so it must not be used.
    features["p_shape_distance"] = np.nan
    absent = np.full(REPARTITION_POINTS, np.nan)
    shapes = [repartition(a.wave) if a else absent for a in map(average_p_wave, tables)]
    return features, np.array(shapes)


def plot_roc(curves: dict[tuple[str, str], Array], y: Array) -> None:
    """Draw the mean ROC curves of the default features, with and without rhythm."""
    figure, axes = plt.subplots(1, 2, figsize=(8, 4.3), sharey=True, layout="constrained")
    grid = np.linspace(0, 1, 201)
    shown = {DEFAULT: "qrs", "P duration and PR alone": "p", "The paper's 3": "t"}
    for ax, length in zip(axes, DURATIONS, strict=True):
        for name, colour in shown.items():
            scores = curves[length, name]
            mean = np.mean([np.interp(grid, *roc_curve(y, s)[:2]) for s in scores], axis=0)
            label = f"{name.partition(':')[0]}, AUC {auc(scores, y):.2f}"
            ax.plot(grid, mean, color=COLORS[colour], label=label)
        ax.plot([0, 1], [0, 1], ":", color="grey")
        ax.set(title=length, xlabel="1 - specificity", aspect="equal")
        ax.legend(loc="lower right", fontsize="small")
    axes[0].set_ylabel("Sensitivity")
    figure.savefig(DOCS / "images" / "screening_roc.png", dpi=100)


def evaluate(tables: dict[str, FiducialTables], af: Bunch) -> None:
    """Write the tables and the picture."""
    y, groups = af.target, af.groups
    subject = np.unique(groups, return_inverse=True)[1]
    # Odd records of both classes: those of the cases are far from any episode.
    far = np.array([int(name[1:]) % 2 == 1 for name in af.records])
    rows, single, curves = [], [], {}
    draws = [[name, "Paper, own patients, 1 min", *cells] for name, cells in PAPER.items()]
    for length, found in tables.items():
        features, shapes = measure(found)
        for name, options in MODELS.items():
            model, X = prepare(options, found, features, shapes, y)
            scores = np.array([out_of_fold(model, X, y, subject, i) for i in range(REPEATS)])
            curves[length, name] = scores
            rows.append(
                {
                    "Length": length,
                    "Features": name,
                    "AUC (95% interval)": describe_auc(scores, y, subject),
                    "Sensitivity": f"{(scores[:, y == 1] > 0).mean():.2f}",
                    "Specificity": f"{(scores[:, y == 0] <= 0).mean():.2f}",
                    "p": f"{p_value(model, X, y, subject, auc(scores, y)):.3f}",
                    "AUC far from an episode": f"{auc(scores[:, far], y[far]):.2f}",
                }
            )
            if name == DEFAULT or name in PAPER:
                result = evaluate_screening(model, X, y, groups, random_state=0)
                cells = [f"{r.sensitivity:.2f} / {r.specificity:.2f}" for r in result.itertuples()]
                draws.append([name.partition(":")[0], f"AFPDB, {length}", *cells])
        for name in ("p_duration", "pr_interval", "pac_per_hour"):
            known = features[name].notna().to_numpy()
            values, labels = features[name].to_numpy()[known], y[known]
            quartiles = (np.percentile(values[labels == c], [50, 25, 75]) for c in (0, 1))
            cells = ["{:.0f} ({:.0f} to {:.0f})".format(*q) for q in quartiles]
            area = describe_auc(values, labels, subject[known])
            single.append([length, f"``{name}``", known.sum(), *cells, area])

    columns = ["Features", "Data", "Resubstitution", "Holdout", "Mean"]
    results = {
        "cv": pd.DataFrame(rows),
        "paper": pd.DataFrame(draws, columns=columns).sort_values("Features", kind="stable"),
        "features": pd.DataFrame(
            single, columns=["Length", "Feature", "Records", "No PAF", "PAF", "AUC (95% interval)"]
        ),
    }
    for name, frame in results.items():
        write_result(f"screening_{name}", frame.set_index(frame.columns[0]))
    plot_roc(curves, y)


def main() -> None:
    """Delineate AFPDB with the default delineator's shipped parameters, and evaluate."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1, help="workers; by default every core")
    n_jobs = parser.parse_args().n_jobs
    warnings.simplefilter("ignore", SignalWarning)  # the last table counts what was measured
    tables = {}
    for length, seconds in DURATIONS.items():
        af = load_afpdb(duration=seconds)
        tables[length] = (
            make_af_pipeline()["delineator"].set_params(n_jobs=n_jobs).fit_transform(af.data)
        )
    with config_context(skip_parameter_validation=True), parallel_config(n_jobs=n_jobs):
        evaluate(tables, af)


if __name__ == "__main__":
    main()
