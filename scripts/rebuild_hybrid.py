"""Rebuild the default delineator's shipped parameters, and one network for each fold.

python -m scripts.rebuild_hybrid FOLDER [NETWORK ...]

Six networks are trained, each in about a quarter of an hour on one core: one on every patient, and
one without each fold. The folds' errors on the patients that they never saw calibrate the ranges.
Each network is saved in FOLDER as it is done, and is not trained again. To share the work among
processes, name some of the networks (0 to 4, or all) in each, and then run it once with none.
"""

import argparse
from pathlib import Path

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
from skecg.preprocessing.convnet.unet import initial_weights

N_STEPS = 24000
NETWORKS = [*map(str, range(N_FOLDS)), "all"]


def train(sources: list[Source], n_steps: int = N_STEPS) -> HybridHMMDelineator:
    """Return a delineator that has learned from these lessons, without calibrated ranges."""
    rng = np.random.default_rng(0)
    sampler = CropSampler([s.lesson for s in sources], hybrid_data.weights_of(sources), rng)
    weights = initial_weights(network.LAYERS, rng)
    with one_blas_thread():
        loop.train(weights, sampler, learning_rates(loop.LEARNING_RATE, n_steps), verbose=True)
    # Half precision is as much as inference keeps, and halves the file.
    parameters = {name: values.astype(np.float16) for name, values in weights.items()}
    parameters |= {"n_steps": np.array(n_steps), "learning_rate": np.array(loop.LEARNING_RATE)}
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
        if not (path := args.folder / f"hybrid-{name}.npz").exists():
            sources = sources or hybrid_data.load_sources()
            train([source for source in sources if str(source.fold) != name]).save(path)
    if args.calibrate or not args.networks:
        calibrate(args.folder, args.networks or NETWORKS)


if __name__ == "__main__":
    main()
