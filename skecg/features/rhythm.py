"""Premature beats, the irregularity of the rhythm, and the burden of AF."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from skecg.arrays import Mask
from skecg.features.base import Measured, TableFeatures
from skecg.features.beats import PREMATURITY, conducted_rr, has_usual_qrs, is_clean, is_premature
from skecg.features.labelled import arrhythmia_measures, can_be_labelled, pac_measures, with_labels
from skecg.fiducials import FiducialTable

#: The features that the times and shapes of the beats give. They are the default.
FROM_TIMING = (
    "heart_rate",
    "pac_per_hour",
    "log_pac_per_hour",
    "sdnn",
    "rmssd",
    "rr_irregularity",
    "no_p_share",
)
#: The features that come from a table's labels. They are returned only when asked for by name.
FROM_LABELS = (
    "af_burden",
    "pac_runs_per_hour",
    "log_pac_runs_per_hour",
    "longest_pac_run",
    "pvc_per_hour",
    "log_pvc_per_hour",
)
_PACS = {name for name in (*FROM_TIMING, *FROM_LABELS) if "pac_" in name}


class RhythmFeatures(TableFeatures):
    """Describe each recording's rhythm. Peaks are enough, so any delineator serves.

    Parameters
    ----------
    features : sequence of str, optional
        The columns to return; by default those of the first list in the Notes.
    labels : bool, default=False
        Whether the premature atrial beats are those of type ``S``. That finds runs of them and
        leaves out AF, which the rule of ``prematurity`` does not. The rule still serves for a
        table that has neither labels nor its signal.
    prematurity : float, default=0.15
        A beat is premature if its RR is shorter by this fraction than both the local median and
        the RR before it, or by twice this fraction than the local median.
    min_beats : int, default=5
        With fewer clean RR intervals a recording's row is NaN.

    Attributes
    ----------
    features_ : list of str
        The output's columns.

    Notes
    -----
    Only beats whose ``quality`` is at least 0.5 count, and no interval spans a gap.

    ``heart_rate``
        Beats a minute.
    ``pac_per_hour``, ``log_pac_per_hour``
        Premature atrial complexes: early beats with the usual QRS shape that follow another such
        QRS. The second is ``log10(1 + pac_per_hour)``, which suits a linear model.
    ``sdnn``, ``rmssd``
        SD of the intervals between normal beats, and RMS of their successive differences, in ms.
    ``rr_irregularity``
        Mean absolute difference of successive intervals, of any beats, over the mean interval.
    ``no_p_share``
        Share of the beats that have no P wave.

    The following come from the table's labels, or else from those of the shipped
    :class:`~skecg.BeatLabeler`, and count only the time that has a label. Ask for them by name.

    ``af_burden``
        Share of the time in AF or flutter, from 0 to 1.
    ``pac_runs_per_hour``, ``log_pac_runs_per_hour``, ``longest_pac_run``
        Runs of two or more ``S`` beats, and the number of beats in the longest run.
    ``pvc_per_hour``, ``log_pvc_per_hour``
        Beats of type ``V``.

    For the standard measures of heart-rate variability use :class:`~skecg.HRVFeatures`.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> tables = [make_ecg(60, rhythm=r, random_state=0)[1] for r in ("sinus", "af")]
    >>> RhythmFeatures(["no_p_share"]).fit_transform(tables)
    array([[0.],
           [1.]])
    """

    _FEATURES = (*FROM_TIMING, *FROM_LABELS)

    def __init__(
        self,
        features: Sequence[str] | None = None,
        *,
        labels: bool = False,
        prematurity: float = PREMATURITY,
        min_beats: int = 5,
    ) -> None:
        self.features = features
        self.labels = labels
        self.prematurity = prematurity
        self.min_beats = min_beats

    def _check_parameters(self) -> list[str]:
        if not isinstance(self.prematurity, Real) or not 0 < self.prematurity < 1:
            raise ValueError(f"prematurity must lie between 0 and 1; got {self.prematurity!r}.")
        names = super()._check_parameters()
        return [name for name in names if self.features is not None or name not in FROM_LABELS]

    def _measure(self, table: FiducialTable) -> Measured:
        labelled = set(FROM_LABELS)
        if self.labels:  # a table that cannot be labelled gets its premature beats from the rule
            labelled = labelled | _PACS if can_be_labelled(table) else labelled - _PACS
        values: dict[str, float] = {}
        reasons: list[str] = []
        if not labelled.issuperset(self.features_):
            values, reasons = self._measure_by_timing(table)
            values = {name: value for name, value in values.items() if name not in labelled}
        if labelled.intersection(self.features_) and table["r_peak"].count() > self.min_beats:
            found = arrhythmia_measures(with_labels(table))
            values |= {name: value for name, value in found.items() if name in labelled}
        return values, reasons

    def _measure_by_timing(self, table: FiducialTable) -> Measured:
        too_few: Measured = {}, [f"fewer than {self.min_beats} clean RR intervals"]
        points = table.to_points()
        beats = np.isfinite(points["r_peak"])
        if beats.sum() <= self.min_beats:
            return too_few
        clean = is_clean(table)[beats]
        rr = np.where(table.follows_directly(), table.intervals(rr="rows")["rr"], np.nan)
        conducted, rr = conducted_rr(rr, points, table.fs), rr[beats]
        rr = np.where(_with_previous(clean) & (rr > 0), rr, np.nan)
        counted = np.isfinite(rr)
        if counted.sum() < self.min_beats:
            return too_few

        early = is_premature(conducted, self.prematurity)
        usual = has_usual_qrs(table, points, early)[beats]
        early = early[beats]
        # After a beat of another shape, which may be an artefact, a short RR proves nothing.
        pacs = counted & early & _with_previous(usual)
        nn = np.where(_with_previous(usual & ~early) & counted, conducted[beats], np.nan)
        normal, steps, changes = (v[np.isfinite(v)] for v in (nn, np.diff(nn), np.diff(rr)))
        mean_rr = rr[counted].mean()
        values = {
            "heart_rate": 60_000 / mean_rr,
            **pac_measures(pacs, counted, rr[counted].sum()),
            "sdnn": normal.std(ddof=1) if len(normal) > 1 else np.nan,
            "rmssd": np.sqrt(np.mean(steps**2)) if len(steps) else np.nan,
            "rr_irregularity": np.abs(changes).mean() / mean_rr if len(changes) else np.nan,
            "no_p_share": np.isnan(points["p_peak"][beats][clean]).mean(),
        }
        return values, []


def _with_previous(flags: Mask) -> Mask:
    """Flag the beats that are flagged themselves and follow a flagged beat."""
    return flags & np.concatenate([[False], flags[:-1]])
