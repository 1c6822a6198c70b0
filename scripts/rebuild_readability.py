"""Rebuild the network that finds noise and ventricular fibrillation for every delineator.

python -m scripts.rebuild_readability [--folds FOLDER]

It learns readable signal from the hybrid's databases, fibrillation from CUDB and MIT-BIH, and noise
from CinC 2017's noisy strips and from synthetic noise. NSTDB is left for testing.
"""

import argparse
from pathlib import Path

import numpy as np
import wfdb
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import butter, sosfiltfilt

from scripts import hybrid_data
from scripts.folds import N_FOLDS
from scripts.hybrid_data import Source
from skecg.delineation.hybrid.states import ANY_QRS, bits
from skecg.delineation.hybrid.training.crops import CROP_FRAMES, CropSampler
from skecg.delineation.hybrid.training.lessons import Lesson
from skecg.preprocessing import WORKING_FS, readability
from skecg.preprocessing.convnet import gradients, optimise
from skecg.preprocessing.convnet.features import FRAME, haar_features
from skecg.preprocessing.convnet.noises import KINDS, Noises
from skecg.preprocessing.convnet.unet import Weights, initial_weights
from skecg.preprocessing.faults import runs
from skecg.preprocessing.filters import high_pass

N_STEPS, BATCH_SIZE, LEARNING_RATE = 4000, 16, 0.015
READABLE, NOISE, FIBRILLATION = (bits(kind) for kind in readability.CLASSES)
CROP = CROP_FRAMES * FRAME
LABEL_EVERY = 8  # samples
# The noise's slope, as an RMS over that of the QRS at its steepest. Under the first figure beats
# are found; over the second the noise's own peaks are as steep. Between, either label will do.
BEARABLE, UNBEARABLE = 0.19, 0.33
#: What a crop shows, and how often.
SCENES = {
    "holter": 0.27,
    "varied": 0.18,
    "noisy": 0.2,
    "no_ecg": 0.1,
    "fibrillation": 0.21,
    "hand_held": 0.04,
}
Crop = tuple[np.ndarray, np.ndarray]  # a signal and its labels
_LOW_PASSES = [butter(3, hz, fs=WORKING_FS, output="sos") for hz in (12, 15, 18, 22, 28, 35)]
_LONGEST_RR = 2 * WORKING_FS  # of a stretch whose beats were surely all marked


def holter_sources() -> list[Source]:
    """Return the long records, labelled readable where beats are marked, or fibrillation."""
    sources = []
    for database in ("mitdb", "svdb", "cudb"):
        for path in hybrid_data.record_paths(database):
            record, notes = hybrid_data.cleaned(path), wfdb.read_annotations(path, annotator="atr")
            beats = hybrid_data.beat_marks(notes, record)
            labels = np.zeros(record.leads.shape[1], dtype=np.uint16)
            labels[beats[0] : beats[-1]] = np.repeat(np.diff(beats) < _LONGEST_RR, np.diff(beats))
            labels[hybrid_data.in_fibrillation(notes, record)] = FIBRILLATION
            labels[record.hidden] = 0
            # A second lead is often too noisy to read, and nothing says where.
            sources.append(Source(database, path.name, Lesson(record.leads[:1], labels)))
    return sources


def noisy_strips() -> list[Source]:
    """Return the hand-held strips that the challenge calls too noisy to classify."""
    names = [name for name, label in hybrid_data.cinc2017_labels().items() if label == "~"]
    leads = [hybrid_data.cleaned(hybrid_data.folder_of("cinc2017") / name).leads for name in names]
    return [
        Source("cinc2017", name, Lesson(x, np.full(x.shape[1], NOISE, dtype=np.uint16)))
        for name, x in zip(names, leads, strict=True)
    ]


def slope(x: np.ndarray) -> np.ndarray:
    """Return the slope in the band of the QRS."""
    return np.abs(gaussian_filter1d(x, 1.8, order=1))


def usual_peak(x: np.ndarray) -> float:
    """Return the median of the largest value of each 2 s, as a lead is normalised by."""
    return max(np.sort(np.abs(x).reshape(4, -1).max(axis=1))[2], 1e-6)


class Scenes:
    """Draws crops of readable signal, noise and fibrillation, and splices them."""

    def __init__(
        self, marked: list[Source], others: list[Source], rng: np.random.Generator
    ) -> None:
        self.rng, self.noises = rng, Noises(rng)
        self.varied = CropSampler([s.lesson for s in marked], hybrid_data.weights_of(marked), rng)
        self.hand_held = [s.lesson for s in others if s.database == "cinc2017"]
        holters = [s for s in others if s.database != "cinc2017"]
        # CUDB's tachycardias are what fibrillation is most easily taken for.
        self.holters = [s.lesson for s in holters for _ in range(5 if s.database == "cudb" else 1)]
        self.episodes = [
            (s.lesson, np.flatnonzero(s.lesson.allowed == FIBRILLATION))
            for s in holters
            if (s.lesson.allowed == FIBRILLATION).any()
        ]

    def crop(self) -> Crop:
        """Return a signal and its labels."""
        rng = self.rng
        scene = rng.choice(list(SCENES), p=list(SCENES.values()))
        if scene == "hand_held":
            x, labels = self._cut(self.hand_held[rng.integers(len(self.hand_held))])
        elif scene == "fibrillation":
            x, labels = self._fibrillation()
        else:
            x, labels = self._readable(
                scene == "holter" or (scene != "varied" and rng.random() < 0.4)
            )
            if scene in ("noisy", "no_ecg"):
                self._add_noise(x, labels, keep_ecg=scene == "noisy")
        if rng.random() < 0.6:  # else the gain was set by the beats around the crop
            x = x / usual_peak(x)
        return x * rng.lognormal(0, 0.15) * rng.choice([-1, 1]), labels

    def _cut(self, lesson: Lesson, among: np.ndarray | None = None, spread: float = 0.08) -> Crop:
        among = lesson.known if among is None else among
        n_times, span = len(lesson.allowed), CROP * self.rng.lognormal(0, spread)
        start = np.clip(among[self.rng.integers(len(among))] - span / 2, 0, max(n_times - span, 0))
        at = np.linspace(start, start + span, CROP).clip(0, n_times - 1)
        first, stop = int(at[0]), int(at[-1]) + 1
        x = np.interp(at, np.arange(first, stop), lesson.leads[0, first:stop])
        return x, lesson.allowed[at.astype(int)]

    def _readable(self, holter: bool) -> Crop:
        x, labels = (
            self._cut(self.holters[self.rng.integers(len(self.holters))], spread=0.12)
            if holter
            else self._varied()
        )
        if self.rng.random() < 0.3:  # else the network would take any smooth trace for noise
            x = x + self.noises.take("muscle", CROP) * self.rng.exponential(0.04)
            x = sosfiltfilt(_LOW_PASSES[self.rng.integers(len(_LOW_PASSES))], x)
            x /= max(usual_peak(x), 0.3)
        return x, labels

    def _varied(self) -> Crop:
        x, states, _ = self.varied.crop()
        labels = np.full(CROP, READABLE, dtype=np.uint16)
        for start, stop in runs(states & ANY_QRS == 0):  # an electrode off, or an unmarked stretch
            if stop - start > _LONGEST_RR and (np.ptp(x[start:stop]) > 0.6 or stop - start == CROP):
                labels[start:stop] = 0
        return x, labels

    def _fibrillation(self) -> Crop:
        rng = self.rng
        x, labels = self._cut(*self.episodes[rng.integers(len(self.episodes))], spread=0.18)
        if rng.random() < 0.3:  # another patient's beats before or after it
            other, other_labels = self._readable(rng.random() < 0.5)
            part = self._part()
            x *= rng.lognormal(-0.4, 0.5)
            x[~part], labels[~part] = other[~part], other_labels[~part]
        return x + self.noises.blend(CROP) * (rng.random() < 0.3), labels

    def _part(self) -> np.ndarray:
        """Mark all of a crop, one end of it, or a burst."""
        middle, half = self.rng.uniform(0, CROP), WORKING_FS * self.rng.lognormal(0.9, 0.9)
        return np.abs(np.arange(CROP) - middle) < max(half, 0.3 * WORKING_FS)

    def _add_noise(self, x: np.ndarray, labels: np.ndarray, keep_ecg: bool) -> None:
        rng, part, noise = self.rng, self._part(), self._noise()
        steepest = usual_peak(slope(x))
        level = rng.lognormal(np.log(0.25), 0.8)
        noise *= min(level * steepest / np.sqrt(np.mean(slope(noise) ** 2)), 2 / noise.std())
        ratio = np.sqrt(uniform_filter1d(slope(noise) ** 2, round(WORKING_FS)).clip(0)) / steepest
        if keep_ecg:
            x += noise * gaussian_filter1d(part.astype(float), rng.uniform(1, 20))
            labels[part & (ratio > BEARABLE)] = 0
            labels[part & (ratio > UNBEARABLE)] = NOISE
        else:  # without beats, a quiet trace is a pause and a loud one is not
            x[part], size = noise[part], noise[part].std()
            is_all = part.mean() > 0.7 and size > 0
            labels[part] = NOISE if size > 0.12 else READABLE if size < 0.05 and not is_all else 0
            if is_all and rng.random() < 0.7:
                x *= 0.3 / size
                x.clip(-8, 8, out=x)
                labels[part] = NOISE

    def _noise(self) -> np.ndarray:
        """Return one to three kinds of noise, among them a loose contact's steps and spikes."""
        rng, total = self.rng, np.zeros(CROP)
        for kind in rng.choice([*KINDS, "white", "muscle", "steps", "spikes"], rng.integers(1, 4)):
            if kind in KINDS:
                noise = self.noises.take(kind, CROP)
            else:
                events = rng.normal(size=CROP) * (
                    rng.random(CROP) < rng.uniform(3, 20) / WORKING_FS
                )
                noise = events.cumsum() if kind == "steps" else events
                noise = high_pass(gaussian_filter1d(noise, rng.uniform(0.5, 6)), WORKING_FS, 0.5)
            total += noise / (noise.std() + 1e-9) * rng.lognormal(0, 0.7)
        return total


def train(marked: list[Source], others: list[Source], n_steps: int = N_STEPS) -> Weights:
    """Return the weights learned from the hybrid's lessons and from this script's own."""
    rng = np.random.default_rng(0)
    scenes, layers = Scenes(marked, others, rng), readability.LAYERS

    def next_gradients(weights: Weights) -> Weights:
        crops = [scenes.crop() for _ in range(BATCH_SIZE)]
        features = np.array([haar_features(x, 0, CROP_FRAMES) for x, _ in crops])
        labels = np.array([labels[LABEL_EVERY // 2 :: LABEL_EVERY] for _, labels in crops])
        return gradients.loss_and_gradients(
            layers, weights, features, labels, [readability.CLASSES]
        )[1]

    rates = optimise.learning_rates(LEARNING_RATE, n_steps)
    return optimise.descend(initial_weights(layers, rng), next_gradients, rates)


def main() -> None:
    """Train on every patient, or once without each fold's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folds", type=Path, help="write readability-<fold>.npz here instead")
    folder = parser.parse_args().folds
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    marked, others = hybrid_data.load_sources(), holter_sources() + noisy_strips()
    for fold in range(N_FOLDS) if folder else [None]:
        weights = train(*([s for s in sources if s.fold != fold] for sources in (marked, others)))
        path = folder / f"readability-{fold}.npz" if folder else readability.WEIGHTS_PATH
        np.savez_compressed(path, **weights)


if __name__ == "__main__":
    main()
