"""Rebuild the default delineator's shipped parameters, and one network for each fold.

python -m scripts.rebuild_hybrid FOLDER [NETWORK ...]

Six networks are trained, in about three hours on one core: one on every patient, and one without
each fold. The folds' errors on the patients that they never saw calibrate the ranges. They are
saved in FOLDER after each stage, and a second run goes on from there. To share the work among
processes, name some of the networks (0 to 4, or all) in each, and then run it once with none.
"""

import argparse
from dataclasses import replace
from pathlib import Path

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

BATCH_SIZE, PEAK_RATE = 24, 0.012
#: The networks are saved after each stage. That of a fold gets the four fifths of the crops that
#: are not of its own patients.
N_STAGES, CROPS_A_STAGE = 12, 100_000
#: The learning rate as a share of its peak, at some shares of the whole training.
RATE_AT = {0: 1, 0.15: 1, 0.55: 0.27, 1: 0}
# Marks in real beats reward copying a wave's width from its neighbours. Uneven widths teach the
# network to measure each beat by itself. See CropSampler.
UNEVEN_SHARES = np.linspace(0.25, 0.65, N_STAGES)
#: LUDB is not blended in these stages, because that costs its marks some precision.
LATE_STAGES = range(7, N_STAGES)
#: The final weights are the mean of those after these stages, which is steadier on new patients
#: than the last alone.
AVERAGED_STAGES = range(9, N_STAGES)
NETWORKS = [*map(str, range(N_FOLDS)), "all"]
_WARM_UP_CROPS = 1000


def train(networks: dict[str, Weights], sources: list[Source], stage: int) -> None:
    """Train some networks in place for one stage. They share the crops, which take long to make."""
    rng, lessons = np.random.default_rng(stage), [source.lesson for source in sources]
    for index, source in enumerate(sources):
        if stage in LATE_STAGES and source.database == "ludb":
            lessons[index] = replace(source.lesson, blend_share=0)
    sampler = CropSampler(lessons, hybrid_data.weights_of(sources), rng, UNEVEN_SHARES[stage])
    optimisers = {name: Muon(weights) for name, weights in networks.items()}
    batches = {name: [] for name in networks}
    progress = np.linspace(stage, stage + 1, CROPS_A_STAGE) / N_STAGES
    rates = PEAK_RATE * np.interp(progress, list(RATE_AT), list(RATE_AT.values()))
    rates[:_WARM_UP_CROPS] *= np.linspace(0, 1, _WARM_UP_CROPS)
    for rate in tqdm(rates.tolist(), f"Stage {stage + 1}", unit="crop", mininterval=10):
        crop = sampler.crop()
        features = haar_features(crop.signal, 0, CROP_FRAMES)
        unseen_by = {str(sources[index].fold) for index in crop.lessons}
        for name, batch in batches.items():
            if name not in unseen_by:
                batch.append((features, crop.allowed))
            if len(batch) == BATCH_SIZE:
                arrays = map(np.array, zip(*batch, strict=True))
                optimisers[name].step(loop.gradients_of(networks[name], *arrays), rate)
                batch.clear()


def stage_path(folder: Path, stage: int, name: str) -> Path:
    """Return the file of a network's weights after a stage."""
    return folder / f"stage{stage}-{name}.npz"


def load(folder: Path, stage: int, name: str) -> Weights:
    """Return the weights that a stage saved, or random ones before the first."""
    if stage < 0:
        return initial_weights(network.LAYERS, np.random.default_rng(0))
    return weights_of(network.LAYERS, load_delineator(stage_path(folder, stage, name)).parameters_)


def save(weights: Weights, path: Path) -> None:
    """Save a delineator without calibrated ranges."""
    # Half precision is as much as inference keeps, and halves the file.
    parameters = {name: values.astype(np.float16) for name, values in weights.items()}
    parameters["n_steps"] = np.array(N_STAGES * CROPS_A_STAGE // BATCH_SIZE)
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
    folder, names = args.folder, args.networks or NETWORKS
    for stage in range(N_STAGES):
        missing = [name for name in names if not stage_path(folder, stage, name).exists()]
        if networks := {name: load(folder, stage - 1, name) for name in missing}:
            sources = sources or hybrid_data.load_sources()
            with one_blas_thread():
                train(networks, sources, stage)
        for name, weights in networks.items():
            save(weights, stage_path(folder, stage, name))
    for name in names:
        late = [load(folder, stage, name) for stage in AVERAGED_STAGES]
        mean = {key: np.mean([weights[key] for weights in late], axis=0) for key in late[0]}
        save(mean, folder / f"hybrid-{name}.npz")
    if args.calibrate or not args.networks:
        calibrate(folder, names)


if __name__ == "__main__":
    main()
