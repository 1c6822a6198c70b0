"""Choose the channels that are measured, and the few in which the beats are found."""

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.base import BaseDelineator
from skecg.fiducials import FiducialTable
from skecg.leads import find_standard_leads, is_other
from skecg.recording import Recording

#: Three nearly perpendicular leads. II and V1 also show the atria best.
_RHYTHM_LEADS = ("II", "V1", "V5")
_PROBE_S, _BLOCK_S, _SLOPE_S = 10.0, 2.0, 0.012
#: A lead is clear if its steepest slopes are this many times its usual ones. Noise gives about 5.
_CLEAR = 12.0
_LOST_SHARE = 0.05  # of the recording; if more lies in gaps, the other leads are asked too


def ecg_channels(recording: Recording) -> dict[str, int]:
    """Return the position of each ECG lead by a name of its own, the standard leads first."""
    given = recording.leads or [""] * recording.n_leads
    channels = find_standard_leads(given)
    standard = set(channels.values())
    # If every name says "no ECG", the user knows better than the names.
    ecg = [at for at, name in enumerate(given) if not is_other(name)] or range(len(given))
    for at in ecg:
        if at not in standard:
            name = given[at] or f"lead{at}"
            channels[f"{name}_{at}" if name in channels else name] = at
    return channels


def find_beats(recording: Recording, delineator: BaseDelineator) -> FiducialTable:
    """Delineate a recording in order to measure it.

    Three clear leads find the beats as surely as twelve, in a third of the time.

    Parameters
    ----------
    recording : Recording
        The ECG.
    delineator : BaseDelineator
        A fitted delineator. With ``lead="all"`` it is given three leads, and the others only if
        those leave gaps. With one lead it uses that one.

    Returns
    -------
    FiducialTable
        Its ``recording`` is the whole recording.
    """
    if delineator.lead != "all":
        return delineator.transform([recording])[0]
    channels = ecg_channels(recording)
    chosen = _clearest(recording, channels)
    table = delineator.transform([SomeLeads(recording, chosen)])[0]
    lost = np.diff(table.gaps).sum() > _LOST_SHARE * recording.n_times or not len(table)
    if lost and len(chosen) < len(channels):
        table = delineator.transform([SomeLeads(recording, [*channels.values()])])[0]
    table.recording = recording
    return table


def with_units(recording: Recording, units: Sequence[str | None] | str | None) -> Recording:
    """Return the recording with the units that its user gives, where it states none itself."""
    if units is None:
        return recording
    everything = range(recording.n_leads)
    pairs = list(zip(recording.units, SomeLeads(recording, everything, units).units, strict=True))
    if clash := [own for own, given in pairs if own and given and own != given]:
        raise ValueError(
            f"units={units!r} contradicts the recording's {clash[0]}: leave units out."
        )
    return SomeLeads(recording, everything, [own or given for own, given in pairs])


def _clearest(recording: Recording, channels: dict[str, int]) -> list[int]:
    """Return the usual rhythm leads, with the clearest other lead in place of each poor one."""
    leads, fs = [*channels.values()], recording.fs
    if len(leads) <= len(_RHYTHM_LEADS) or recording.duration < _BLOCK_S:
        return leads
    start = max(round(recording.n_times - _PROBE_S * fs) // 2, 0)
    probe = recording.read(start, start + round(_PROBE_S * fs), leads)
    probe[~np.isfinite(probe)] = 0
    slopes = np.abs(np.diff(probe[:, :: max(round(_SLOPE_S * fs), 1)], axis=1))
    n_blocks = max(int(probe.shape[1] / (_BLOCK_S * fs)), 1)
    blocks = slopes[:, : slopes.shape[1] // n_blocks * n_blocks].reshape(len(leads), n_blocks, -1)
    blocks.sort(axis=2)
    steepest, usual = blocks[:, :, -1], blocks[:, :, blocks.shape[2] // 2]
    clarity = (steepest / (usual + 0.005 * steepest + 1e-300)).min(axis=1)
    preferred = np.array([name in _RHYTHM_LEADS for name in channels]) & (clarity > _CLEAR)
    return [leads[i] for i in np.lexsort((-clarity, ~preferred))[: len(_RHYTHM_LEADS)]]


class SomeLeads(Recording):
    """A view of some of a recording's leads. A recording on disk stays there."""

    _whole: Recording
    _chosen: list[int]

    def __init__(
        self,
        whole: Recording,
        chosen: Sequence[int],
        units: Sequence[str | None] | str | None = None,
    ) -> None:
        self.__dict__.update(_whole=whole, _chosen=list(chosen))
        self._describe(
            (len(chosen), whole.n_times),
            whole.fs,
            None if whole.leads is None else [whole.leads[at] for at in chosen],
            whole.name,
            whole.r_peaks,
            [whole.units[at] for at in chosen] if units is None else units,
        )

    @property
    def signal(self) -> Floats:
        """The samples of the chosen leads."""
        return self.read()

    def read(
        self, start: int = 0, stop: int | None = None, leads: Sequence[int] | None = None
    ) -> Floats:
        """Return a stretch, as :meth:`skecg.Recording.read` does."""
        chosen = self._chosen if leads is None else [self._chosen[at] for at in leads]
        return self._whole.read(start, stop, chosen)
