"""Training crops: the annotated beats, varied as hearts, leads and recorders vary."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skecg.arrays import Floats, Floats32, Labels, Signal
from skecg.delineation.hybrid.states import ANY_ATRIAL, ANY_P, F_WAVE, NO_P, REST, bits
from skecg.delineation.hybrid.training import blending, conduction, strip
from skecg.delineation.hybrid.training.lessons import Lesson
from skecg.delineation.hybrid.training.strip import Strip
from skecg.engine.examples import P_FALL, P_RISE, ST, T_FALL, TP
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet.features import FRAME, haar_features
from skecg.preprocessing.convnet.noises import Noises
from skecg.preprocessing.filters import high_pass

CROP_FRAMES = 512
_CROP = CROP_FRAMES * FRAME

#: What is made of a lesson whose beats are fully marked, and how often. The rest stays as it is.
SCENES = {
    "fast": 0.07,
    "infant": 0.035,
    "slow": 0.02,
    "pauses": 0.015,
    "no_p": 0.06,
    "fibrillation": 0.02,
    "flutter": 0.01,
    "long_pr": 0.05,
    "dropped": 0.035,
    "two_to_one": 0.05,
    "complete": 0.06,
    "long_st": 0.04,
    "faint_p": 0.04,
}
_WITHOUT_P = ("no_p", "fibrillation", "flutter")
_BLOCKS = ("long_pr", "dropped", "two_to_one", "complete")
# How often these scenes are quickened too. A T wave then lies where a P wave is expected.
_OFTEN_FAST = {"long_pr": 0.25, "no_p": 0.4}
_U_WAVE_SHARE = 0.1
_PARTNER_SHARE = (0.15, 0.6)  # the least and the most of a blend that is the other patient's


class Crop(NamedTuple):
    """One stretch of signal, and the states allowed at each of its samples."""

    signal: Signal
    allowed: Labels
    lessons: tuple[int, ...]  # the indices of the one or two that it was made of


class CropSampler:
    """Draws batches of varied crops, from each lesson in proportion to its weight.

    In ``uneven_share`` of the varied ones, the waves' widths change much from beat to beat.
    """

    def __init__(
        self,
        lessons: Sequence[Lesson],
        weights: Floats,
        rng: np.random.Generator,
        uneven_share: float = 0.0,
    ) -> None:
        self.uneven_share = uneven_share
        self.lessons, self.rng, self._noises = lessons, rng, Noises(rng)
        self._lesson_edges = np.cumsum(weights)[:-1] / np.sum(weights)
        self._scene_edges = np.cumsum(list(SCENES.values()))
        self._cycles = {
            index: cycles
            for index, lesson in enumerate(lessons)
            if lesson.blend_share and (cycles := blending.cycles_of(lesson))
        }
        self._partners = defaultdict(list)
        for index, cycles in self._cycles.items():
            self._partners[cycles.pattern].append(index)

    def batch(self, size: int) -> tuple[Floats32, Labels]:
        """Return the crops' features, and the states allowed at each sample."""
        crops = [self.crop() for _ in range(size)]
        features = np.array([haar_features(crop.signal, 0, CROP_FRAMES) for crop in crops])
        return features, np.array([crop.allowed for crop in crops])

    def crop(self) -> Crop:
        """Return a crop of a lesson that is drawn by its weight."""
        rng = self.rng
        index = int(np.searchsorted(self._lesson_edges, rng.random()))
        lesson = self.lessons[index]
        draw = rng.random() / lesson.variety
        scene = [*SCENES, "as_it_is"][np.searchsorted(self._scene_edges, draw)]
        if lesson.loop is None or not _suits(scene, lesson.allowed[lesson.loop]):
            scene = "as_it_is"
        if scene == "as_it_is" and lesson.plain_share and rng.random() < lesson.plain_share:
            return Crop(*self._plain(lesson), (index,))
        chosen = (index, *self._partner(index))
        return Crop(*self._varied(self._draw(chosen, scene), scene), chosen)

    def _partner(self, index: int) -> tuple[int, ...]:
        """Now and then return a lesson to blend this one with."""
        if index not in self._cycles or self.rng.random() >= self.lessons[index].blend_share:
            return ()
        partners = self._partners[self._cycles[index].pattern]
        return (partners[self.rng.integers(len(partners))],)

    def _varied(self, piece: Strip, scene: str) -> tuple[Signal, Labels]:
        """Change the waves' heights, give the atria the scene's rhythm, and record the result."""
        rng = self.rng
        self._scale_waves(piece)
        if scene == "faint_p":
            piece.x -= rng.uniform(0.4, 0.75) * piece.wave(piece.within(P_RISE, P_FALL))
        if rng.random() < _U_WAVE_SHARE:
            strip.add_u_waves(piece, rng)
        if scene in _WITHOUT_P:
            conduction.remove_p_waves(piece)
        if scene in ("fibrillation", "flutter"):
            size = rng.uniform(0.02, 0.12) if scene == "flutter" else rng.exponential(0.025)
            piece.x += size * self._noises.atrial_waves(_CROP, scene == "flutter")
            piece.relabel(piece.allowed > 0, ANY_ATRIAL, bits(F_WAVE))
        elif scene in _BLOCKS:
            conduction.disturb(piece, scene, rng)
        return self._record(piece, noisy=rng.random() < (0.6 if scene == "no_p" else 0.3))

    def _plain(self, lesson: Lesson) -> tuple[Signal, Labels]:
        """Cut a stretch from one lead, and change only its gain."""
        rng, n_times = self.rng, len(lesson.allowed)
        middle = lesson.known[rng.integers(len(lesson.known))]
        at = round(strip.crop_start(middle, n_times, _CROP, rng)) + np.arange(_CROP)
        x = lesson.leads[rng.integers(len(lesson.leads))].take(at, mode="clip").astype(float)
        gain = rng.lognormal(0, 0.1) * (-1 if rng.random() < 0.08 else 1)
        return gain * x, lesson.allowed.take(at, mode="clip") * ((at >= 0) & (at < n_times))

    def _mix(self, lesson: Lesson) -> Floats:
        """Return the weights of a lesson's leads: mostly one lead alone."""
        rng = self.rng
        mix = rng.normal(0, 0.4, len(lesson.leads)) * (rng.random() < 0.35)
        mix[rng.integers(len(mix))] = 1
        return mix

    def _ring(self, chosen: tuple[int, ...]) -> tuple[Strip, Floats]:
        """Return the whole beats of one lesson or a blend of two, and each sample's duration."""
        lessons = [self.lessons[index] for index in chosen]
        if len(lessons) == 1:
            [lesson] = lessons
            assert lesson.loop is not None
            ring = strip.ring(lesson, lesson.loop, self._mix(lesson))
            return ring, np.ones(len(ring.x))
        edges = [self._cycles[index].edges for index in chosen]
        own, other = (
            strip.ring(lesson, slice(at[0], at[-1]), self._mix(lesson))
            for lesson, at in zip(lessons, edges, strict=True)
        )
        share = self.rng.uniform(*_PARTNER_SHARE)
        return own, blending.blend(own, edges[0], other.x, edges[1], share)

    def _draw(self, chosen: tuple[int, ...], scene: str) -> Strip:
        """Mix the lessons' leads, and give their beats the scene's timing."""
        rng, lesson, stretch = self.rng, self.lessons[chosen[0]], self._stretch(scene)
        if scene == "as_it_is" and len(chosen) == 1:
            middle = int(lesson.known[rng.integers(len(lesson.known))])
            piece, middle = strip.cut(lesson, self._mix(lesson), middle, 2 * _CROP)
            steps = stretch[piece.parts]
        else:  # the beats are laid end to end, so that every sample has a label
            ring, steps = self._ring(chosen)
            steps *= stretch[ring.parts]
            length = int(1.6 * _CROP / steps.mean())
            at = (rng.integers(len(steps)) + np.arange(length)) % len(steps)
            piece, steps, middle = ring.take(at), steps[at], length // 2
        rr_spread = rng.uniform(0, 0.3) * (rng.random() < 0.15)
        if scene == "fibrillation":
            rr_spread = rng.uniform(0.4, 1)
        strip.vary_each_beat(piece, steps, rng, rr_spread, pauses=scene == "pauses")
        if self.uneven_share and rng.random() < self.uneven_share:
            strip.vary_widths(piece, steps, rng)
        return strip.retimed(piece, steps, middle, _CROP, rng)

    def _stretch(self, scene: str) -> Floats:
        """Return by how much the scene lengthens each part of the beat."""
        rng, stretch = self.rng, strip.usual_stretch(self.rng)
        if scene == "fast" or (scene in _OFTEN_FAST and rng.random() < _OFTEN_FAST[scene]):
            strip.hasten(stretch, rng.random())
        elif scene == "infant":
            strip.as_an_infant(stretch, rng)
        elif scene in ("slow", "two_to_one", "complete"):
            stretch[TP] *= rng.uniform(1, 4)
            stretch[ST : T_FALL + 1] *= rng.uniform(1, 1.3)
        elif scene == "fibrillation":
            stretch[TP] *= 0.6
        elif scene == "long_st":  # as with low calcium; the T wave comes late, but is no wider
            stretch[[ST, TP]] *= rng.uniform(1.5, 4), rng.uniform(0.8, 3)
        return stretch

    def _scale_waves(self, piece: Strip) -> None:
        """Now and then make the P or the T waves larger, smaller or inverted."""
        rng = self.rng
        for first, last, chance, spread in ((P_RISE, P_FALL, 0.3, 0.45), (ST, T_FALL, 0.2, 0.55)):
            if rng.random() < chance:
                gain = rng.lognormal(0, spread) * (-1 if rng.random() < 0.17 else 1)
                piece.x += (gain - 1) * piece.wave(piece.within(first, last))

    def _record(self, piece: Strip, noisy: bool) -> tuple[Signal, Labels]:
        """Add what recorders add: filters, noise, gain, sign and a loose electrode."""
        rng, x, allowed = self.rng, piece.x, piece.allowed
        if rng.random() < 0.15:  # a monitor's low-pass, or a low sampling rate
            x = gaussian_filter1d(x, rng.uniform(0.5, 1.3))
        size = np.sort(np.abs(x).reshape(4, -1).max(axis=1))[2]  # as a lead is normalised
        x = x / max(size, 0.2)
        if noisy:
            x = high_pass(x + self._noises.blend(_CROP), WORKING_FS, 0.5)
        x *= rng.lognormal(-0.05, 0.2) * (-1 if rng.random() < 0.2 else 1)
        if rng.random() < 0.02:
            off = slice(*np.sort(rng.integers(0, _CROP, 2)))
            x[off], allowed[off] = self._noises.blend(_CROP)[off], bits(REST, NO_P, F_WAVE)
        return x, allowed


def _suits(scene: str, labels: Labels) -> bool:
    """Tell whether a scene can be made of these beats. To move P waves, all must be marked."""
    if scene not in (*_WITHOUT_P, *_BLOCKS):
        return True
    atrial = labels & ANY_ATRIAL
    if (atrial == bits(NO_P) | ANY_P).any():  # a P wave may lie there unmarked
        return False
    return bool((atrial == bits(NO_P)).mean() > 0.5 and (atrial & ANY_P).any())
