"""AF screening on AFPDB's learning set: ``python -m benchmarks.screening``.

Each recording is delineated and measured once, which uses no label. All that is learned (the
reference shape, imputation, scaling, selection and the LDA) is fitted inside each fold.
"""

import argparse
import warnings
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_curve
from sklearn.model_selection import StratifiedKFold
from sklearn.utils import Bunch

from benchmarks.common import DOCS, write_result
from skecg import FiducialTables, SignalWarning, WaveletHMMSegmenter
from skecg.datasets import load_afpdb
from skecg.features.p_shape import REPARTITION_POINTS, repartition, rescale_energies
from skecg.plot import COLORS
from skecg.screening import FisherSelector, average_p_wave, evaluate_screening, make_af_pipeline

Array = NDArray[Any]

DURATIONS = {"1 min": 60, "30 min": None}
DEFAULT = "Default: P duration, PR, premature atrial beats and their runs"
#: The arguments of make_af_pipeline.
MODELS: dict[str, dict[str, Any]] = {
    DEFAULT: {},
    "P duration and PR alone": {"rhythm": False},
    "Fisher's best 3 of all P-wave features": {"k": 3, "rhythm": False},
    "The same, with logarithms of the energies": {"k": 3, "rhythm": False, "energies": "log"},
    "The same, with shares of the energies": {"k": 3, "rhythm": False, "energies": "share"},
    "Fisher's best 3, rhythm added": {"k": 3},
}
#: The paper's own chain, from its segmenter through the P wave's features to LDA.
CHAIN: dict[str, dict[str, Any]] = {
    f"{name}, {energies} energies": {"k": k, "rhythm": False, "energies": energies}
    for name, k in (
        ("The paper's 3", "lepage3"),
        ("The paper's 10", "lepage10"),
        ("Fisher's best 3", 3),
    )
    for energies in ("raw", "log", "share")
}
#: Table I of Lepage et al. (2001): sensitivity and specificity by resubstitution, holdout, mean.
PAPER = {
    "The paper's 3": ["0.70 / 0.69", "0.63 / 0.70", "0.68 / 0.65"],
    "The paper's 10": ["0.70 / 0.76", "0.67 / 0.55", "0.67 / 0.69"],
}
REPEATS, FOLDS, BOOTSTRAPS = 10, 5, 2000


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


def inputs(options: dict[str, Any], features: pd.DataFrame, shapes: Array) -> pd.DataFrame:
    """Return the features with a pipeline's form of the energies, then the numbered shapes."""
    energies, scale = features.filter(like="p_energy"), options.get("energies", "raw")
    rescaled = pd.DataFrame([rescale_energies(row, scale) for row in energies.to_dict("records")])
    return pd.concat(
        [features.drop(columns=list(rescaled)), rescaled, pd.DataFrame(shapes)], axis=1
    )


def stand_in(
    options: dict[str, Any], tables: FiducialTables, frame: pd.DataFrame, y: Array
) -> FromMeasurements:
    """Return a fast stand-in for a pipeline, after checking that they agree."""
    pipeline = make_af_pipeline("passthrough", **options)
    train, test = slice(0, None, 10), slice(1, None, 40)
    expected = pipeline.fit(tables[train], y[train]).decision_function(tables[test])
    names = list(pipeline["features"].get_feature_names_out())
    model = FromMeasurements(names, pipeline["selector"].k, pipeline["classifier"].get_params())
    X = frame[[*names, *range(REPARTITION_POINTS)]].to_numpy()
    found = model.fit(X[train], y[train]).decision_function(X[test])
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    return model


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
    shown = {DEFAULT: "qrs", "P duration and PR alone": "p"}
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


def cross_validated(model: FromMeasurements, X: Array, af: Bunch) -> tuple[Array, dict[str, str]]:
    """Return the out-of-fold scores of every repeat, and the cells that describe them."""
    y, subject = af.target, np.unique(af.groups, return_inverse=True)[1]
    # Odd records of both classes: those of the cases are far from any episode.
    far = np.array([int(name[1:]) % 2 == 1 for name in af.records])
    scores = np.array([out_of_fold(model, X, y, subject, i) for i in range(REPEATS)])
    return scores, {
        "AUC (95% interval)": describe_auc(scores, y, subject),
        "Sensitivity": f"{(scores[:, y == 1] > 0).mean():.2f}",
        "Specificity": f"{(scores[:, y == 0] <= 0).mean():.2f}",
        "AUC far from an episode": f"{auc(scores[:, far], y[far]):.2f}",
    }


def paper_protocol(model: FromMeasurements, X: Array, af: Bunch) -> list[str]:
    """Return sensitivity and specificity by resubstitution, by holdout and as their mean."""
    result = evaluate_screening(model, X, af.target, af.groups, random_state=0)
    return [f"{row.sensitivity:.2f} / {row.specificity:.2f}" for row in result.itertuples()]


def single_features(features: pd.DataFrame, af: Bunch) -> pd.DataFrame:
    """Describe the default features one at a time."""
    rows = {}
    for name in ("p_duration", "pr_interval", "pac_per_hour", "log_pac_runs_per_hour"):
        known = features[name].notna().to_numpy()
        values, labels = features[name].to_numpy()[known], af.target[known]
        values = 10**values - 1 if name.startswith("log_") else values
        quartiles = (np.percentile(values[labels == c], [50, 25, 75]) for c in (0, 1))
        cells = ["{:.0f} ({:.0f} to {:.0f})".format(*q) for q in quartiles]
        area = describe_auc(values, labels, af.groups[known])
        rows[f"``{name.removeprefix('log_')}``"] = [known.sum(), *cells, area]
    columns = ["Records", "No PAF", "PAF", "AUC (95% interval)"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("Feature")


def evaluate(n_jobs: int) -> None:
    """Write the tables and the picture."""
    rows: dict[str, list[dict[str, str]]] = {"cv": [], "chain": []}
    draws = [[name, "Paper, own patients, 1 min", *cells] for name, cells in PAPER.items()]
    curves, stand_ins = {}, {}
    for length, seconds in DURATIONS.items():
        af = load_afpdb(duration=seconds)
        for part, delineator, models in (
            ("chain", WaveletHMMSegmenter(), CHAIN),
            ("cv", make_af_pipeline()["delineator"], MODELS),
        ):
            if part == "chain" and length != "1 min":  # the paper's records last one minute
                continue
            tables = delineator.set_params(n_jobs=n_jobs).fit_transform(af.data)
            features, shapes = measure(tables)
            for name, options in models.items():
                X = inputs(options, features, shapes)
                if name not in stand_ins:  # checked on the short records, which is quick
                    stand_ins[name] = stand_in(options, tables, X, af.target)
                model, X = (
                    stand_ins[name],
                    X[[*stand_ins[name].names, *range(shapes.shape[1])]].to_numpy(),
                )
                curves[length, name], cells = cross_validated(model, X, af)
                rows[part].append({"Length": length, "Features": name} | cells)
                print(length, name, cells, flush=True)
                title = name.removesuffix(", raw energies").partition(":")[0]
                if name == DEFAULT or (part == "chain" and title in PAPER):
                    draws.append([title, f"AFPDB, {length}", *paper_protocol(model, X, af)])

    for part, own in rows.items():
        write_result(f"screening_{part}", pd.DataFrame(own).set_index("Length"))
    paper = pd.DataFrame(draws, columns=["Features", "Data", "Resubstitution", "Holdout", "Mean"])
    write_result("screening_paper", paper.set_index("Features").sort_index(kind="stable"))
    write_result("screening_features", single_features(features, af))  # of the whole records
    plot_roc(curves, af.target)


def main() -> None:
    """Delineate and label AFPDB with the shipped parameters, and evaluate."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1, help="workers; by default every core")
    n_jobs = parser.parse_args().n_jobs
    warnings.simplefilter("ignore", SignalWarning)  # the last table counts what was measured
    with config_context(skip_parameter_validation=True):
        evaluate(n_jobs)


if __name__ == "__main__":
    main()
