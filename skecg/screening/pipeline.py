"""The AF screening pipeline."""

import os

from joblib import Memory
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import StandardScaler

from skecg.features.p_wave import PWaveFeatures
from skecg.features.rhythm import FROM_TIMING, RhythmFeatures
from skecg.screening.cache import CachedDelineator
from skecg.screening.selection import FisherSelector

# Chosen for physiology, not by score: slow conduction through the atria and on to the ventricles
# (the substrate of AF), and atrial ectopy (its trigger). None depends on the gain or the polarity.
_P_WAVE_DEFAULTS = ("p_duration", "pr_interval")
_RHYTHM_DEFAULTS = ("log_pac_per_hour", "log_pac_runs_per_hour")
_RHYTHM_CANDIDATES = (*FROM_TIMING, "log_pac_runs_per_hour", "longest_pac_run")


def make_af_pipeline(
    delineator: BaseEstimator | str | None = None,
    *,
    k: int | str | None = None,
    rhythm: bool = True,
    energies: str = "raw",
    memory: str | os.PathLike[str] | Memory | None = None,
) -> Pipeline:
    """Build an untrained classifier of people prone to atrial fibrillation, from sinus rhythm.

    Parameters
    ----------
    delineator : estimator or "passthrough", optional
        Any delineator that finds boundaries; by default ``HybridHMMDelineator(lead="all")``.
        With ``"passthrough"`` the pipeline takes fiducial tables instead of recordings.
    k : int or {"all", "lepage3", "lepage10"}, optional
        By default only P duration, PR and the rates of premature atrial beats and of their runs
        are measured, and all are kept. If given, many more features are measured and
        ``FisherSelector(k)`` chooses.
    rhythm : bool, default=True
        Whether to join :class:`RhythmFeatures` to :class:`PWaveFeatures`. The premature atrial
        beats are those that the tables, or else the shipped :class:`BeatLabeler`, label ``S``.
    energies : {"raw", "log", "share"}, default="raw"
        How :class:`PWaveFeatures` gives the wavelet energies, which are measured if ``k`` is given.
    memory : path or joblib.Memory, optional
        A cache, with which a search or a cross-validation delineates each recording once.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Its steps are ``delineator``, ``features`` (a union of ``p_wave`` and ``rhythm``),
        ``imputer``, ``scaler``, ``selector`` and ``classifier``, a shrinkage LDA.

    Notes
    -----
    A ``Pipeline`` caches only its training folds. With ``memory`` the delineator is therefore
    wrapped in a step that caches by recording; ``delineator__<name>`` still sets its parameters.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> widths, y = [0.9, 1.0, 1.1, 1.3, 1.4, 1.5], [0, 0, 0, 1, 1, 1]
    >>> tables = [make_ecg(20, width={"p": w}, random_state=0)[1] for w in widths]
    >>> classifier = make_af_pipeline("passthrough").fit(tables, y)
    >>> classifier.predict([make_ecg(20, width={"p": 1.45}, random_state=1)[1]])
    array([1])
    """
    if delineator is None:
        from skecg.delineation.hybrid import HybridHMMDelineator

        delineator = HybridHMMDelineator(lead="all")
    if isinstance(memory, os.PathLike):
        memory = os.fspath(memory)
    if memory is not None and not isinstance(delineator, str):
        # The pipeline's own cache knows a file only by its path, and would go on giving an empty
        # table, without a warning, for one that it once could not read.
        delineator, memory = CachedDelineator(delineator, memory), None

    parts: list[tuple[str, BaseEstimator]] = [
        ("p_wave", PWaveFeatures(_P_WAVE_DEFAULTS if k is None else None, energies=energies))
    ]
    if rhythm:
        names = _RHYTHM_DEFAULTS if k is None else _RHYTHM_CANDIDATES
        parts.append(("rhythm", RhythmFeatures(names, labels=True)))
    steps = [
        ("features", FeatureUnion(parts, verbose_feature_names_out=False)),
        ("imputer", SimpleImputer(strategy="median")),
        ("scaler", StandardScaler()),
        ("selector", FisherSelector("all" if k is None else k)),
    ]
    for _, step in steps:
        step.set_output(transform="pandas")  # the paper's presets pick features by name
    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return Pipeline([("delineator", delineator), *steps, ("classifier", classifier)], memory=memory)
