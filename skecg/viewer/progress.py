"""Tell how far a delineator has come, from how far it has read."""

from collections.abc import Callable, Sequence

from skecg.arrays import Floats
from skecg.recording import Recording


class WatchedRecording(Recording):
    """A recording that reports, from 0 to 1, where each stretch that is read from it begins."""

    _whole: Recording
    _report: Callable[[float], None]

    def __init__(self, whole: Recording, report: Callable[[float], None]) -> None:
        self.__dict__.update(_whole=whole, _report=report)
        shape = whole.n_leads, whole.n_times
        self._describe(shape, whole.fs, whole.leads, whole.name, whole.r_peaks, whole.units)

    @property
    def signal(self) -> Floats:
        """All the samples."""
        return self._whole.signal

    def read(
        self, start: int = 0, stop: int | None = None, leads: Sequence[int] | None = None
    ) -> Floats:
        """Return a stretch, as :meth:`skecg.Recording.read` does."""
        self._report(start / self.n_times)
        return self._whole.read(start, stop, leads)
