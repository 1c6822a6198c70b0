"""Rebuild the shipped BeatLabeler, and with --folds also one for each fold.

    python -m scripts.rebuild_hybrid FOLDER
    python -m scripts.rebuild_labeler --folds FOLDER

The first command leaves hybrid-K.npz in the folder, and this one adds labeler-K.npz, which saw
no patient of fold K. benchmarks/labels.py scores those.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from scripts.folds import N_FOLDS
from scripts.labeler_data import CACHE
from scripts.labeler_doubts import JUDGE, without_doubtful_strips
from scripts.labeler_material import Material, load_materials
from skecg import SignalWarning
from skecg.labelling import BeatLabeler, lessons, tasks
from skecg.labelling.estimator import SHIPPED_PATH
from skecg.labelling.lessons import Lesson
from skecg.labelling.network import Network
from skecg.labelling.tasks import BEAT_TYPE, RHYTHM, Task

DATABASES = (
    "mitdb", "svdb", "variants", "staged", "cinc2017", "cinc2017_variants", "rdb", "rdb_variants",
    "simulated",
)  # fmt: skip
# How often training draws from each source. With fewer staged excerpts, whose runs of S beats
# are no flutter, the rhythm network takes a paroxysm of SVT for flutter.
SHARES = {
    "beat_type": {
        "mitdb": 45, "svdb": 100, "variants": 50, "staged": 90, "excerpts": 12,
        "cinc2017": 8, "cinc2017_variants": 4, "rdb": 2, "rdb_variants": 1, "simulated": 4,
    },
    "rhythm": {
        "mitdb": 12, "svdb": 9, "variants": 4, "staged": 14, "excerpts": 3,
        "cinc2017": 45, "cinc2017_variants": 60, "rdb": 24, "rdb_variants": 36, "simulated": 3,
    },
}  # fmt: skip
# Strips of the diagnoses that are hardest to tell are drawn this many times as often as the others.
EMPHASIS = {"O": 2.0, "~": 2.0, "flutter": 3.0, "af": 1.6}
#: The rhythm network has more patients to learn from, and gains by training for longer.
N_STEPS = {"beat_type": 2000, "rhythm": 6000}
#: Training draws S beats far more often than they occur, so their odds are multiplied by this
#: afterwards. It was chosen out of fold, to balance SVDB's sensitivity and PPV.
S_ODDS_SCALE = 0.6
#: Likewise for AF and flutter. It was chosen out of fold, to balance the AF that is missed in RDB
#: against the false AF in CinC 2017.
AF_ODDS_SCALE = 1.2


def weighted_lessons(task: Task, material: list[Material]) -> list[Lesson]:
    """Scale the emphasis so that each source is drawn as often as SHARES says."""
    by_source = defaultdict(list)
    for item in material:
        lesson = item.lessons[task.column]
        if total := lesson.emphasis.sum():
            # Every strip counts alike, whatever its length and heart rate.
            scale = EMPHASIS.get(item.diagnosis, 1) / total if item.diagnosis else 1
            by_source[item.source].append(lesson._replace(emphasis=lesson.emphasis * scale))
    weighted = []
    for source, own in by_source.items():
        scale = SHARES[task.column][source] / sum(lesson.emphasis.sum() for lesson in own)
        weighted += [lesson._replace(emphasis=lesson.emphasis * scale) for lesson in own]
    return weighted


def scale_odds(task: Task, network: Network, classes: list[str], scale: float) -> None:
    """Multiply the odds that a network gives to some classes, in place."""
    network.layers[-1].biases[:, :, np.isin(task.classes, classes)] += np.log(scale)


def train(material: list[Material], labeler: BeatLabeler) -> BeatLabeler:
    """Fit a labeller as its ``fit`` does, but on labels that may be only partly known."""

    def learn(task: Task, own: list[Material]) -> Network:
        weighted = weighted_lessons(task, own)
        return lessons.learn(task, weighted, labeler.n_members, N_STEPS[task.column], seed=0)

    beat_type = learn(BEAT_TYPE, material)
    rhythm = learn(RHYTHM, without_doubtful_strips(material, learn(JUDGE, material)))
    scale_odds(BEAT_TYPE, beat_type, ["S"], S_ODDS_SCALE)
    scale_odds(RHYTHM, rhythm, ["af", "flutter"], AF_ODDS_SCALE)
    parameters = tasks.to_parameters(BEAT_TYPE, beat_type) | tasks.to_parameters(RHYTHM, rhythm)
    return labeler._set_parameters(parameters)


def main() -> None:
    """Train on every patient, and on all but each fold's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folds", type=Path, help="the folder of the out-of-fold hybrids")
    parser.add_argument("--cache", type=Path, default=CACHE)
    args = parser.parse_args()
    warnings.simplefilter("ignore", SignalWarning)
    material = [m for name in DATABASES for m in load_materials(name, args.folds, args.cache)]
    train(material, BeatLabeler()).save(SHIPPED_PATH)
    for fold in range(N_FOLDS) if args.folds else ():
        others = [item for item in material if item.fold != fold]
        train(others, BeatLabeler()).save(args.folds / f"labeler-{fold}.npz")


if __name__ == "__main__":
    main()
