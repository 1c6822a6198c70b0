"""Rebuild the default delineator's shipped parameters, and one network for each fold.

python -m scripts.rebuild_hybrid FOLDER [NETWORK ...]

Six networks are trained, in two to three hours on one core: one on every patient, and one without
each fold. The folds' errors on the patients that they never saw calibrate the ranges. They are
saved in FOLDER after each stage, and a second run goes on from there. To share the work among
processes, name some of the networks (0 to 4, or all) in each, and then run it once with none.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from scripts import hybrid_data
from scripts.folds import N_FOLDS, fold_of
from scripts.hybrid_data import Source
from skecg import HybridHMMDelineator, load_delineator
from skecg.datasets import load_ludb
from skecg.delineation import shipped_path
from skecg.delineation.hybrid import network, ranges
from skecg.delineation.hybrid.training import loop
from skecg.delineation.hybrid.training.crops import CROP_FRAMES, CropSampler
from skecg.engine.examples import make_examples
from skecg.engine.parallel import one_blas_thread
from skecg.preprocessing.convnet.features import haar_features
from skecg.preprocessing.convnet.optimise import Muon
from skecg.preprocessing.convnet.unet import Weights, initial_weights, weights_of


class Stage(NamedTuple):
    """A stretch of training, after which the networks are saved."""

    prefix: str  # of its files
    n_crops: int  # of which a fold's network gets the four fifths that are not its patients'
    first_rate: float
    last_rate: float
    uneven_share: float  # see CropSampler


BATCH_SIZE, PEAK_RATE = 24, 0.012
# Marks in real beats reward copying a wave's width from its neighbours. Uneven widths teach the
# network to measure each beat by itself.
STAGES = [
    *(Stage(f"plateau{k}", 80_000, PEAK_RATE, PEAK_RATE, uneven_share=0.2) for k in range(2)),
    Stage("fall0", 80_000, PEAK_RATE, 0.0092, uneven_share=0.2),
    Stage("fall1", 80_000, 0.0092, 0.0070, uneven_share=0.2),
    Stage("fall2", 80_000, 0.0070, 0.0050, uneven_share=0.2),
    Stage("fall3", 80_000, 0.0050, 0.0032, uneven_share=0.3),
    Stage("fall4", 120_000, 0.0032, 0.0020, uneven_share=0.4),
    Stage("fall5", 120_000, 0.0020, 0.0010, uneven_share=0.4),
    Stage("hybrid", 120_000, 0.0010, 0.0, uneven_share=0.5),
]
NETWORKS = [*map(str, range(N_FOLDS)), "all"]
_WARM_UP_CROPS = 1000


def train(networks: dict[str, Weights], sources: list[Source], stage: Stage, seed: int) -> None:
    """Train some networks in place. They share the crops, which take a quarter of the time."""
    rng, lessons = np.random.default_rng(seed), [source.lesson for source in sources]
    sampler = CropSampler(lessons, hybrid_data.weights_of(sources), rng, stage.uneven_share)
    optimisers = {name: Muon(weights) for name, weights in networks.items()}
    batches = {name: [] for name in networks}
    rates = np.linspace(stage.first_rate, stage.last_rate, stage.n_crops)
    rates[:_WARM_UP_CROPS] *= np.linspace(0, 1, _WARM_UP_CROPS)
    for rate in tqdm(rates.tolist(), stage.prefix, unit="crop", mininterval=10):
        source = sources[sampler.choose()]
        signal, allowed = sampler.crop_of(source.lesson)
        crop, unseen_by = (haar_features(signal, 0, CROP_FRAMES), allowed), str(source.fold)
        for name, batch in batches.items():
            if name != unseen_by:
                batch.append(crop)
            if len(batch) == BATCH_SIZE:
                features, labels = map(np.array, zip(*batch, strict=True))
                optimisers[name].step(loop.gradients_of(networks[name], features, labels), rate)
                batch.clear()


def load(path: Path | None) -> Weights:
    """Return the weights that a stage saved, or random ones to begin with."""
    if path is None:
        return initial_weights(network.LAYERS, np.random.default_rng(0))
    return weights_of(network.LAYERS, load_delineator(path).parameters_)


def save(weights: Weights, path: Path) -> None:
    """Save a delineator without calibrated ranges."""
    # Half precision is as much as inference keeps, and halves the file.
    parameters = {name: values.astype(np.float16) for name, values in weights.items()}
    parameters["n_steps"] = np.array(sum(stage.n_crops for stage in STAGES) // BATCH_SIZE)
    parameters["learning_rate"] = np.array(PEAK_RATE)
    HybridHMMDelineator.shipped()._set_parameters(parameters).save(path)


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
    before = dict.fromkeys(args.networks or NETWORKS)
    for seed, stage in enumerate(STAGES):
        paths = {name: args.folder / f"{stage.prefix}-{name}.npz" for name in before}
        networks = {name: load(before[name]) for name in before if not paths[name].exists()}
        if networks:
            sources = sources or hybrid_data.load_sources()
            with one_blas_thread():
                train(networks, sources, stage, seed)
        for name, weights in networks.items():
            save(weights, paths[name])
        before = paths
    if args.calibrate or not args.networks:
        calibrate(args.folder, args.networks or NETWORKS)


if __name__ == "__main__":
    main()
