"""Rebuild the default delineator's shipped parameters, and one network for each fold.

python -m scripts.rebuild_hybrid FOLDER [NETWORK ...]

Six networks are trained, each in about a quarter of an hour on one core: one on every patient, and
one without each fold. The folds' errors on the patients that they never saw calibrate the ranges.
Each network is saved in FOLDER as it is done, and is not trained again. To share the work among
processes, name some of the networks (0 to 4, or all) in each, and then run it once with none.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts import hybrid_data
from scripts.folds import N_FOLDS, fold_of
from scripts.hybrid_data import Source
from skecg import HybridHMMDelineator, load_delineator
from skecg.datasets import load_ludb
from skecg.delineation import shipped_path
from skecg.delineation.hybrid import network, ranges
from skecg.delineation.hybrid.training import loop
from skecg.delineation.hybrid.training.crops import CropSampler
from skecg.engine.examples import make_examples
from skecg.engine.parallel import one_blas_thread
from skecg.preprocessing.convnet.optimise import learning_rates
from skecg.preprocessing.convnet.unet import initial_weights, weights_of


class Stage(NamedTuple):
    """One run of training."""

    prefix: str  # of its files
    n_steps: int
    rate: float
    uneven_share: float
    seed: int


MAIN = Stage("unfinished", n_steps=24000, rate=loop.LEARNING_RATE, uneven_share=0.0, seed=0)
# Marks in real beats reward copying a wave's width from its neighbours. This teaches the network to
# measure each beat by itself.
FINISH = Stage("hybrid", n_steps=1500, rate=0.0015, uneven_share=0.7, seed=1)
NETWORKS = [*map(str, range(N_FOLDS)), "all"]


def train(sources: list[Source], stage: Stage, start: Path | None) -> HybridHMMDelineator:
    """Return a delineator that has learned from these lessons, without calibrated ranges."""
    rng, lessons = np.random.default_rng(stage.seed), [source.lesson for source in sources]
    sampler = CropSampler(lessons, hybrid_data.weights_of(sources), rng, stage.uneven_share)
    if start is None:
        weights = initial_weights(network.LAYERS, rng)
    else:
        weights = weights_of(network.LAYERS, load_delineator(start).parameters_)
    with one_blas_thread():
        loop.train(weights, sampler, learning_rates(stage.rate, stage.n_steps), verbose=True)
    # Half precision is as much as inference keeps, and halves the file.
    parameters = {name: values.astype(np.float16) for name, values in weights.items()}
    parameters["n_steps"] = np.array(MAIN.n_steps + FINISH.n_steps)
    parameters["learning_rate"] = np.array(MAIN.rate)
    return HybridHMMDelineator.shipped()._set_parameters(parameters)


def calibrate(folder: Path, names: list[str]) -> None:
    """Give each network the quantiles of the errors that the other folds' networks make in LUDB."""
    delineators = {name: load_delineator(folder / f"hybrid-{name}.npz") for name in names}
    ludb, pairs = load_ludb(leads="all"), []
    for record, recording, marks in zip(ludb.records, ludb.data, ludb.target, strict=True):
        fold = str(fold_of("ludb", record))
        for example in make_examples(recording, marks, [0], 0):
            pairs.append((fold, delineators[fold]._with_spreads(example.lead), example.points))
    for name, delineator in delineators.items():
        others = ((found, marks) for fold, found, marks in pairs if fold != name)
        delineator.parameters_["range_quantiles"] = ranges.calibrate(others)
        delineator.save(folder / f"hybrid-{name}.npz")
    if "all" in names:
        delineators["all"].save(shipped_path("hybrid"))


def main() -> None:
    """Train the networks that are missing. If none was named, also calibrate and install them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("networks", nargs="*", help=", ".join(NETWORKS))
    parser.add_argument("--calibrate", action="store_true", help="needs every fold to be named")
    args, sources = parser.parse_args(), []
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.networks or NETWORKS:
        start = None
        for stage in (MAIN, FINISH):
            if not (path := args.folder / f"{stage.prefix}-{name}.npz").exists():
                sources = sources or hybrid_data.load_sources()
                train([s for s in sources if str(s.fold) != name], stage, start).save(path)
            start = path
    if args.calibrate or not args.networks:
        calibrate(args.folder, args.networks or NETWORKS)


if __name__ == "__main__":
    main()
