"""From a recording's beats to its marked median beat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.features.measurement.frontal import LIMB_WEIGHTS, leads_one_and_two
from skecg.features.measurement.marks import mark_template, shipped_networks
from skecg.features.measurement.template import Template, build_template
from skecg.fiducials import FiducialTable
from skecg.fiducials.amplitudes import LEVEL_MS
from skecg.fiducials.intervals import follows_directly
from skecg.fiducials.windows import signal_of
from skecg.leads import STANDARD_LEADS
from skecg.points import POINTS, WAVES
from skecg.preprocessing.convnet.inference import Network

_FEWEST_BEATS, _SMALLEST_SHARE = 3, 0.3  # a family below both is not a dominant one
_NOTABLE_GAP_SHARE = 0.25


class MedianBeat(NamedTuple):
    """A marked median beat, in plain arrays."""

    signal: Floats  # (n_leads, n_times), from the isoelectric level; NaN in an unusable lead
    leads: list[str]
    in_millivolts: list[bool]
    points: dict[str, float]
    frontal: Floats | None  # leads I and II, if the limb leads allow
    averaged: Indices  # the rows of the table that went into it


class Analysis(NamedTuple):
    """A recording's rhythm and its median beat."""

    n_beats: int
    rr_ms: float  # the mean over all beats
    beat: MedianBeat | None
    problems: list[str]


def analyse(table: FiducialTable, networks: Sequence[Network] | None = None) -> Analysis:
    """Build and mark the median beat of a table's recording, in all of its leads."""
    analysis = _analyse_beats(table, networks or shipped_networks())
    return analysis._replace(problems=[*_unread_stretches(table), *analysis.problems])


def _unread_stretches(table: FiducialTable) -> list[str]:
    """Say so if the beats leave out fibrillation, or too much to speak for the whole."""
    if table.recording is None or not len(table.gaps):
        return []
    share, causes = np.diff(table.gaps).sum() / table.recording.n_times, set(table.gap_causes)
    if share < _NOTABLE_GAP_SHARE and "fibrillation" not in causes:
        return []
    return [f"{share:.0%} of it lies in gaps ({', '.join(sorted(causes))})"]


def _analyse_beats(table: FiducialTable, networks: Sequence[Network]) -> Analysis:
    points = table.to_points()
    n_beats = int(np.isfinite(points["r_peak"]).sum())
    if not n_beats:
        return Analysis(0, np.nan, None, ["no beats were found"])
    recording = signal_of(table)
    if table.attrs.get("stacked"):
        raise ValueError("This table stacks several recordings: measure each table by itself.")
    if np.nanmin(points["r_peak"]) < 0 or np.nanmax(points["r_peak"]) >= recording.n_times:
        raise ValueError("The table has beats outside its recording: are they of another one?")
    rr_ms = _rr_ms(table, points["r_peak"])
    mean_rr = float(np.nanmean(rr_ms)) if (rr_ms > 0).any() else np.nan
    template = build_template(recording, points, rr_ms, recording.fs / table.speed)
    if len(template.beats) < min(_FEWEST_BEATS, _SMALLEST_SHARE * n_beats):
        return Analysis(n_beats, mean_rr, None, ["no shape of beat is dominant"])
    if not template.usable.any():
        return Analysis(n_beats, mean_rr, None, ["every lead is too noisy"])
    marks = mark_template(template, points, networks)
    if np.isnan(marks["qrs_on"]) or marks["qrs_off"] <= marks["qrs_on"]:
        return Analysis(n_beats, mean_rr, None, ["the QRS complex has no clear boundaries"])
    beat, problems = _finish(template, marks, recording.millivolts)
    return Analysis(n_beats, mean_rr, beat, problems)


def _rr_ms(table: FiducialTable, r_peaks: Floats) -> Floats:
    """Return the interval before each row. An unbroken table is spared the cost of a data frame."""
    beats = np.flatnonzero(np.isfinite(r_peaks))
    if not follows_directly(table, r_peaks)[beats[1:]].all():
        return table.intervals(rr="detected")["rr"].to_numpy()
    rr = np.full(len(r_peaks), np.nan)
    rr[beats[1:]] = np.diff(r_peaks[beats]) * 1000 / table.fs
    return rr


def _finish(
    template: Template, marks: dict[str, float], millivolts: Floats
) -> tuple[MedianBeat, list[str]]:
    """Level the leads, convert them to mV, and add the limb leads and the peaks."""
    onset, width = round(marks["qrs_on"]), max(round(LEVEL_MS * template.rate / 1000), 1)
    factors = millivolts[[*template.channels.values()]]
    signal = template.signal - template.signal[:, onset - width : onset].mean(axis=1, keepdims=True)
    signal *= np.nan_to_num(factors, nan=1.0)[:, None]
    traces = dict(zip(template.channels, signal, strict=True))
    known = dict(zip(template.channels, np.isfinite(factors).tolist(), strict=True))
    usable = [name for name, trace in traces.items() if np.isfinite(trace[template.centre])]
    ends = {"QRS complex": marks["qrs_off"], "T wave": marks["t_off"]}
    problems = [f"the {wave} has no clear end" for wave, end in ends.items() if np.isnan(end)]
    # Without its end, the QRS is searched as far after its middle as it starts before it.
    searched = marks | {"qrs_off": np.nan_to_num(marks["qrs_off"], nan=2 * template.centre - onset)}

    # Leads of unknown unit are taken to share one, but are not mixed with leads in mV.
    limbs = [name for name in usable if name in LIMB_WEIGHTS]
    limb_unit = 2 * sum(known[name] for name in limbs) >= len(limbs)
    limbs = [name for name in limbs if known[name] == limb_unit]
    frontal = None
    if len(limbs) >= 2:
        qrs = slice(onset, round(searched["qrs_off"]) + 1)
        frontal = leads_one_and_two({name: traces[name] for name in limbs}, qrs)
        if frontal is None:
            problems.append(
                "the limb leads do not add up as Einthoven's law demands, so they are misnamed or "
                "scaled one by one"
            )
    if frontal is not None:
        for name in LIMB_WEIGHTS.keys() - usable:
            traces[name], known[name] = np.array(LIMB_WEIGHTS[name]) @ frontal, limb_unit
    leads = [*(name for name in STANDARD_LEADS if name in traces)]
    leads += [name for name in traces if name not in STANDARD_LEADS]
    signal = np.array([traces[name] for name in leads])
    if lost := [name for name in leads if np.isnan(traces[name][template.centre])]:
        problems.append(f"no clear beat in {', '.join(lost)}")
    points = dict.fromkeys(POINTS, np.nan) | marks | _peaks(signal, searched)
    in_millivolts = [known[name] for name in leads]
    return MedianBeat(signal, leads, in_millivolts, points, frontal, template.beats), problems


def _peaks(signal: Floats, marks: dict[str, float]) -> dict[str, float]:
    """Return where each wave is largest over all leads together. Q and S belong to single leads."""
    size, peaks = np.nansum(np.square(signal), axis=0), {}
    for peak, (first, *_, last) in zip(("p_peak", "r_peak", "t_peak"), WAVES.values(), strict=True):
        if marks[first] < marks[last]:
            start, stop = round(marks[first]), round(marks[last]) + 1
            peaks[peak] = float(start + size[start:stop].argmax())
    return peaks
