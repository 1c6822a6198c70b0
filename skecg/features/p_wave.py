"""P-wave features of Lepage et al. (2001), and today's usual indices."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skecg.features import p_shape as measures
from skecg.features.average import MARGIN_MS, AveragePWave, average_p_wave, central_mean, level
from skecg.features.base import Measured, TableFeatures
from skecg.fiducials import FiducialTable

POLYNOMIAL = tuple(f"p_poly_{power}" for power in range(5))
#: The highest frequency in Hz that each spectral feature needs.
_TOP_HZ = {
    measures.energy_name(window, band): high
    for window in measures.WINDOWS
    for band, (_, high) in measures.BANDS.items()
} | {name: bands[0][1] for name, bands in measures.RATIOS.items()}


class PWaveFeatures(TableFeatures):
    """Describe each recording by the mean P wave of its clean sinus beats.

    Parameters
    ----------
    features : sequence of str, optional
        The columns to return; by default all of those in the Notes. ``p_dispersion`` is then
        left out if no training recording has several leads.
    lead : int or str, optional
        By default the lead that was delineated; failing that lead II, or the first.
    min_beats : int, default=5
        With fewer clean sinus beats a recording's row is NaN. See :func:`average_p_wave`.
    energies : {"raw", "log", "share"}, default="raw"
        How the Morlet energies are given. Raw ones span orders of magnitude between people, which
        suits a linear model badly. ``"log"`` is their base-10 logarithm. ``"share"`` divides each
        by the sum of the six octaves in its window, and so does not depend on the gain.
    control_label : object, default=0
        The reference shape is the mean of the training recordings with this label, or of all of
        them when none has it or ``y`` is not given.

    Attributes
    ----------
    features_ : list of str
        The output's columns.
    reference_ : ndarray of shape (101,)
        The reference shape's repartition function; NaN if it was not needed or found.

    Notes
    -----
    Times are in ms, and heights in the signal's own unit. D and F are the wave's onset and offset.

    ``p_duration``, ``pr_interval``
        Means over the middle 80% of the beats.
    ``p_shape_distance``
        Area between the wave's repartition function and the reference's.
    ``p_poly_0`` to ``p_poly_4``
        Coefficients of the least-squares quartic, with time running from -1 at D to 1 at F.
    ``p_energy_<window>_<band>hz``
        Morlet energy. The windows are ``onset`` (D ± 32), ``early`` (D to D + 64), ``whole``,
        ``late`` (F - 64 to F) and ``offset`` (F ± 32). The bands, named by their rounded edges,
        are the octaves ``1_2``, ``2_4``, ``4_8``, ``8_16``, ``16_31`` and ``31_62``, and the equal
        bands ``0_16``, ``16_31`` and ``31_47``.
    ``p_power_ratio_20_50``, ``p_power_ratio_20_30``
        Power in 20-50 Hz over that in 0-20 Hz, and in 20-30 Hz over that in 0-30 Hz.
    ``p_amplitude``, ``p_area``
        The largest deflection, with its sign, and the area of the wave's absolute value.
    ``p_terminal_force``
        Depth times duration of a final negative lobe, or 0. Its clinical use is in lead V1.
    ``p_duration_sd``, ``p_shape_variability``
        Beat-to-beat SD of the duration, and the median RMS difference of a beat from the typical
        one, relative to the latter's RMS. Both also grow with noise.
    ``p_dispersion``
        Longest less shortest duration among the leads in which the mean wave stands clear of the
        noise, each measured at a tenth of its own height.

    Departures from the paper:

    - The repartition function integrates ``|f|``, because a biphasic wave's own area is near
      zero, and time is scaled by the duration, so that it measures shape alone.
    - Shape and spectrum are those of the averaged wave, which keeps noise out of the energies.
    - The isoelectric line joins the wave's two ends, so that isolating it adds no step.

    References
    ----------
    R. Lepage, J.-M. Boucher, J.-J. Blanc and J.-C. Cornilly, "ECG segmentation and P-wave feature
    extraction: application to patients prone to atrial fibrillation", IEEE EMBS, 2001.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> tables = [make_ecg(30, 500, width={"p": w}, random_state=0)[1] for w in (1.0, 1.4)]
    >>> PWaveFeatures(["p_duration", "pr_interval"]).fit_transform(tables).round(-1)
    array([[100., 160.],
           [140., 200.]])
    """

    _FEATURES = (
        "p_duration",
        "p_shape_distance",
        *POLYNOMIAL,
        *_TOP_HZ,
        "p_amplitude",
        "p_area",
        "pr_interval",
        "p_terminal_force",
        "p_duration_sd",
        "p_shape_variability",
        "p_dispersion",
    )

    def __init__(
        self,
        features: Sequence[str] | None = None,
        *,
        lead: int | str | None = None,
        min_beats: int = 5,
        energies: str = "raw",
        control_label: object = 0,
    ) -> None:
        self.features = features
        self.lead = lead
        self.min_beats = min_beats
        self.energies = energies
        self.control_label = control_label

    def fit(self, X: Iterable[FiducialTable], y: ArrayLike | None = None) -> Self:
        """Learn the reference shape.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, as a delineator returns them.
        y : array-like of shape (n_recordings,), optional
            Class labels, which pick out the controls.

        Returns
        -------
        self
        """
        tables = self._check_tables(X)
        self._choose_features(tables)
        needed = "p_shape_distance" in self.features_
        self._learn_reference([self._average(table) if needed else None for table in tables], y)
        return self

    def fit_transform(
        self, X: Iterable[FiducialTable], y: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Do as ``fit`` and then ``transform``, averaging each recording only once.

        Parameters
        ----------
        X : sequence of FiducialTable
            One table a recording, as a delineator returns them.
        y : array-like of shape (n_recordings,), optional
            Class labels, which pick out the controls.

        Returns
        -------
        ndarray of shape (n_recordings, n_features)
        """
        tables = self._check_tables(X)
        self._choose_features(tables)
        averages = [self._average(table) for table in tables]
        self._learn_reference(averages, y)
        return self._stack(tables, map(self._describe, tables, averages, strict=True))

    def _choose_features(self, tables: list[FiducialTable]) -> None:
        if self.energies not in ("raw", "log", "share"):
            raise ValueError(f'energies must be "raw", "log" or "share"; got {self.energies!r}.')
        self.features_ = self._check_parameters()
        if self.features is None and all(getattr(t.recording, "n_leads", 1) == 1 for t in tables):
            self.features_.remove("p_dispersion")

    def _average(self, table: FiducialTable) -> AveragePWave | None:
        return average_p_wave(table, self.lead, min_beats=self.min_beats)

    def _learn_reference(self, averages: list[AveragePWave | None], y: ArrayLike | None) -> None:
        labels = np.zeros(len(averages)) if y is None else np.asarray(y)
        if labels.shape[:1] != (len(averages),):
            raise ValueError(f"y must have one label for each of the {len(averages)} tables.")
        found = [(a.wave, label) for a, label in zip(averages, labels, strict=True) if a]
        controls = [wave for wave, label in found if np.array_equal(label, self.control_label)]  # type: ignore[arg-type]
        shapes = [measures.repartition(wave) for wave in controls or [wave for wave, _ in found]]
        self.reference_ = np.full(measures.REPARTITION_POINTS, np.nan)
        if shapes and "p_shape_distance" in self.features_:
            self.reference_ = np.mean(shapes, axis=0)

    def _measure(self, table: FiducialTable) -> Measured:
        return self._describe(table, self._average(table))

    def _describe(self, table: FiducialTable, average: AveragePWave | None) -> Measured:
        if average is None:
            return {}, [
                f"too few clean sinus P waves (under {self.min_beats}, or not in most beats)"
            ]
        wave, several = average.wave, len(average.durations) > 1
        values = {
            "p_duration": central_mean(average.durations),
            "p_shape_distance": measures.shape_distance(
                measures.repartition(wave), self.reference_
            ),
            "p_amplitude": wave[np.argmax(np.abs(wave))],
            "p_area": np.abs(wave).sum(),
            "pr_interval": central_mean(average.pr_intervals),
            "p_terminal_force": measures.terminal_force(wave),
            "p_duration_sd": average.durations.std(ddof=1) if several else np.nan,
            "p_shape_variability": np.median(average.residuals) if several else np.nan,
            "p_dispersion": _dispersion(average),
        }
        values.update(zip(POLYNOMIAL, measures.polynomial(wave), strict=True))
        for name, (upper, lower) in measures.RATIOS.items():
            values[name] = measures.band_energy(wave, *upper) / measures.band_energy(wave, *lower)
        if any(name.startswith("p_energy") for name in self.features_):
            values |= measures.rescale_energies(measures.morlet_energies(wave), self.energies)

        reasons = []
        if too_high := [name for name in self.features_ if _TOP_HZ.get(name, 0) > table.fs / 2]:
            values |= dict.fromkeys(too_high, np.nan)
            reasons.append(f"some bands pass the Nyquist frequency, {table.fs / 2:g} Hz")
        for name, reason in (
            ("p_dispersion", "p_dispersion needs a clear P wave in at least two leads"),
            ("p_shape_distance", "fit found no P wave from which to learn the reference shape"),
        ):
            if name in self.features_ and np.isnan(values[name]):
                reasons.append(reason)
        return values, reasons


def _dispersion(average: AveragePWave) -> float:
    """Return the range of the leads' own P durations, or NaN with fewer than two."""
    # Another lead's wave may outlast the delineated one, but the search must stop short of the QRS.
    pq = central_mean(average.pr_intervals - average.durations)
    start = MARGIN_MS - 20
    stop = MARGIN_MS + len(average.wave) + int(np.clip(pq - 15, 0, 20))
    waves = level(average.context[:, start:stop], 0, stop - start - 1)
    heights = np.abs(waves).max(axis=1)
    # A tenth of the height must stand above the noise, and rounding dust is no wave.
    clear = (heights > 15 * average.noise) & (heights > 1e-6 * np.abs(average.wave).max())
    spans = [measures.active_span(wave) for wave in waves[clear]]
    return max(spans) - min(spans) if len(spans) > 1 else np.nan
