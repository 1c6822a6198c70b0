"""Where a point may lie.

The points of a row keep their order. Between rows, the atria and the ventricles each keep their
own: one QRS and T end before the next QRS begins, and one P wave before the next. So a P wave may
lie on the T wave or the QRS before it, and one with no QRS of its own may lie anywhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

from skecg.points import POINTS, WAVES
from skecg.viewer.marks import Marks, Row

ATRIAL = WAVES["p"]
VENTRICULAR = (*WAVES["qrs"], *WAVES["t"])
PEAK_OF = {"p": "p_peak", "qrs": "r_peak", "t": "t_peak"}
WAVE_OF = {point: wave for wave, points in WAVES.items() for point in points}


class Limits(NamedTuple):
    """The first and the last sample that a point may take."""

    low: int
    high: int

    def clamp(self, sample: int) -> int:
        """Return the nearest sample that is allowed."""
        return min(max(sample, self.low), self.high)


def samples_of(row: Row, names: Sequence[str]) -> list[int]:
    """Return the samples of those of some points that a row has."""
    return [row.points[name] for name in names if name in row.points]


def limits(marks: Marks, row_id: int, point: str) -> Limits:
    """Return how far a point can move. Where it is now is allowed, even if that is out of order."""
    row = marks.row(row_id)
    room, now = room_for(marks, row_id, row, point), row.points[point]
    return Limits(min(room.low, now), max(room.high, now))


def room_for(marks: Marks, row_id: int, row: Row, point: str) -> Limits:
    """Return the samples that are free for one point, if ``row`` took the place of that id.

    ``low`` exceeds ``high`` if there are none.
    """
    position = POINTS.index(point)
    below = [-1, *samples_of(row, POINTS[:position])]
    above = [marks.n_times, *samples_of(row, POINTS[position + 1 :])]

    chamber, peak = (ATRIAL, "p_peak") if point in ATRIAL else (VENTRICULAR, "r_peak")
    if peak in row.points:
        earlier, later = _neighbours(marks, row_id, peak, row.points[peak])
        below += samples_of(earlier, chamber)
        above += samples_of(later, chamber)
    if point in ATRIAL and "r_peak" in row.points:  # it cannot conduct past another beat's QRS
        earlier, _ = _neighbours(marks, row_id, "r_peak", row.points["r_peak"])
        below += samples_of(earlier, ["r_peak"])
    if point == "r_peak":
        above += samples_of(later, ATRIAL)

    own = row.points.get(PEAK_OF[WAVE_OF[point]], row.points.get(point, 0))
    below += [gap.stop - 1 for gap in marks.gaps if gap.stop <= own]
    above += [gap.start for gap in marks.gaps if gap.start > own]
    return Limits(max(below) + 1, min(above) - 1)


def _neighbours(marks: Marks, row_id: int, peak: str, sample: int) -> tuple[Row, Row]:
    """Return the other rows that have such a peak last before a sample and first from it on."""
    earlier, later = marks.before(peak, sample), marks.after(peak, sample - 1)
    if later == row_id:
        later = marks.after(peak, sample)
    return (
        Row() if earlier is None else marks.row(earlier),
        Row() if later is None else marks.row(later),
    )
