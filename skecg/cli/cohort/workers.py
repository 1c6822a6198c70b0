"""Apply a task to the recordings of a cohort: here, in other processes, or on a Dask cluster."""

import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs

import skecg
from skecg.cli import describe
from skecg.cli.cohort.listing import Member
from skecg.cli.cohort.settings import fingerprint
from skecg.cli.common import Choice
from skecg.delineation.base import BaseDelineator
from skecg.engine.parallel import one_blas_thread
from skecg.exceptions import SignalWarning
from skecg.recording import Recording

#: Gives one recording's result. It is pickled for each batch, and so must be small.
Task = Callable[[BaseDelineator, Recording, Member], Any]

# Sending a batch costs about as much as ten strips, and a lost worker loses its batch.
_BATCH_RECORDINGS, _BATCH_BYTES = 64, 8 * 2**20
_BATCHES_PER_WORKER = 4


class Outcome(NamedTuple):
    """What came of one recording: a result, or else an error."""

    member: Member
    result: Any = None
    warnings: tuple[str, ...] = ()
    error: str = ""


@dataclass(frozen=True)
class Work:
    """All that a worker needs to know. ``version`` and ``parameters`` are the sender's."""

    task: Task
    choice: Choice
    folder: Path
    version: str
    parameters: str

    def __call__(self, batch: list[Member]) -> list[Outcome]:
        """Apply the task to each recording of a batch."""
        delineator = _delineator(self.choice, self.version, self.parameters)
        with one_blas_thread(), _WARNINGS.collect() as caught:
            return [self._attempt(delineator, member, caught) for member in batch]

    def _attempt(self, delineator: BaseDelineator, member: Member, caught: list[str]) -> Outcome:
        caught.clear()
        try:
            result = self.task(delineator, self.choice.open(self.folder / member.file), member)
        except Exception as error:  # no file may end a run over thousands of others
            return Outcome(member, error=describe(error))
        return Outcome(member, result, tuple(dict.fromkeys(caught)))


@lru_cache(maxsize=1)
def _delineator(choice: Choice, version: str, parameters: str) -> BaseDelineator:
    """Build once in each worker."""
    delineator = choice.build()
    if (skecg.__version__, fingerprint(delineator)) != (version, parameters):
        raise ValueError(
            "A worker has another skecg or another model file than this run began with. "
            f"Install skecg {version} on every worker, and leave the model as it is."
        )
    return delineator


class _WarningsByThread:
    """Gives each thread its own warnings.

    A Dask worker runs several batches at once, and ``catch_warnings`` acts on the whole process.
    """

    def __init__(self) -> None:
        self._lock, self._catching = threading.Lock(), ExitStack()
        self._lists: dict[int, list[str]] = {}

    @contextmanager
    def collect(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._lists:
                self._catching.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", SignalWarning)
                self._show_elsewhere, warnings.showwarning = warnings.showwarning, self._show
            caught = self._lists[threading.get_ident()] = []
        try:
            yield caught
        finally:
            with self._lock:
                del self._lists[threading.get_ident()]
                if not self._lists:
                    self._catching.close()

    def _show(self, message: Any, category: Any, *where: Any, **how: Any) -> None:
        caught = self._lists.get(threading.get_ident())
        if caught is not None and issubclass(category, SignalWarning):
            caught.append(str(message))
        else:
            self._show_elsewhere(message, category, *where, **how)


_WARNINGS = _WarningsByThread()


def apply_locally(
    work: Work, members: Iterable[Member], total: int, n_jobs: int | None
) -> Generator[Outcome]:
    """Yield each recording's outcome, in order, from this machine's cores."""
    n_workers = effective_n_jobs(n_jobs)
    batches = _batches(members, total, n_workers)
    try:
        results = Parallel(n_jobs, return_as="generator", batch_size=1)(map(delayed(work), batches))
        for outcomes in results:
            yield from outcomes
    except BrokenExecutor:
        raise OSError(
            "A worker process was killed, perhaps for lack of memory. Run the command again to "
            "resume, with fewer --jobs."
        ) from None


def apply_on_cluster(
    work: Work, members: Iterable[Member], total: int, address: str
) -> Generator[Outcome]:
    """Yield each recording's outcome, in order, from a Dask cluster.

    A task's arguments are held by the scheduler and never by a worker alone, so Dask can run
    again whatever a lost worker had.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "skecg[dask]".') from None

    def results(batches: Iterator[list[Member]]) -> Iterator[Outcome]:
        pending: list[tuple[list[Member], Any]] = []
        while True:
            # Asked each time, since workers come and go.
            room = max(2 * _BATCHES_PER_WORKER * n_threads() - len(pending), 0)
            for batch in islice(batches, room):
                future = client.submit(partial(work, batch), key=f"skecg-{uuid.uuid4().hex}")
                pending.append((batch, future))
            if not pending:
                return
            batch, future = pending.pop(0)
            try:
                yield from future.result()
            except CancelledError:
                raise OSError(
                    f"The cluster at {address} was lost. Run the command again to resume."
                ) from None
            except KilledWorker:  # Dask gave up on it, after it had ended several workers
                if len(batch) > 1:
                    for member in batch:  # one at a time, so that the others are not blamed
                        yield from results(iter([[member]]))
                else:
                    yield Outcome(batch[0], error="it ends every worker that tries it.")

    def n_threads() -> int:
        return max(sum(client.nthreads().values()), 1)

    with Client(address, set_as_default=False) as client:
        yield from results(_batches(members, total, n_threads()))


def _batches(members: Iterable[Member], total: int, n_workers: int) -> Iterator[list[Member]]:
    """Group short recordings. The last groups are the smallest, so that workers end together."""
    batch: list[Member] = []
    size = 0
    for member in members:
        batch.append(member)
        size += member.size
        share = total / (_BATCHES_PER_WORKER * n_workers)
        if len(batch) >= min(share, _BATCH_RECORDINGS) or size >= _BATCH_BYTES:
            yield batch
            batch, size, total = [], 0, total - len(batch)
    if batch:
        yield batch
