"""Damage saved delineators at random. Each must load and run, or be refused by name.

python scripts/fuzz_model_loader.py [--runs N] [--seed S]

Set NUMBA_BOUNDSCHECK=1 and a scratch NUMBA_CACHE_DIR to catch kernels that index out of bounds.
"""

import argparse
import json
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

import skecg
from skecg.datasets import make_ecg
from skecg.delineation import METHODS, shipped_path

ODD_VALUES = [None, -1, 0, 1e308, float("nan"), "", "auto", [], [1, "a"], {}, {"tuple": 3}, True]


def damage(source: Path, target: Path, rng: np.random.Generator) -> str:
    """Write a damaged copy, and say what was done."""
    kind = rng.integers(4)
    if kind == 0:
        data = bytearray(source.read_bytes())
        for at in rng.integers(-1500, 300, rng.integers(1, 6)):  # the archive's own records
            data[at % len(data)] = rng.integers(256)
        target.write_bytes(data[: rng.integers(len(data))] if rng.random() < 0.2 else data)
        return "bytes"
    with np.load(source) as file:
        members = dict(file)
    if kind == 1:
        header = json.loads(members["header"].tobytes())
        part = header if rng.random() < 0.4 else header["hyperparameters"]
        name = rng.choice(list(part))
        part[name] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        members["header"] = np.frombuffer(json.dumps(header).encode(), "u1")
        change = repr(part[name])
    else:
        name = rng.choice(list(members))
        values = members.pop(name)
        changes = {
            "shorter": values.ravel()[:-1],
            "transposed": values.T,
            "integer": np.nan_to_num(values).clip(-100, 100).astype("i2"),
            "big-endian": values.astype(">f8"),
            "NaN": np.full(values.shape, np.nan),
            "zero": 0 * values,
            "negative": -values.astype(float),
            "huge": 1e30 * values.astype(float),
            "text": values.astype(str),
        }
        change = rng.choice([*changes, "missing"])
        if change in changes:
            members[name] = changes[change]
    np.savez(target, **members)
    return f"{name}: {change}"


def use(path: Path, strip: skecg.Recording) -> None:
    """Load a file and delineate with it, unless it is refused by name."""
    try:
        delineator = skecg.load_delineator(path)
    except ValueError as error:
        if str(path) in str(error):
            return
        raise
    delineator.set_params(n_jobs=None, lead=None, verbose=0).transform([strip])


def main() -> int:
    """Return 1 if there is any finding."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, sources = np.random.default_rng(args.seed), sorted(map(shipped_path, METHODS))
    strip, findings = make_ecg(4, random_state=0)[0], 0
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for run in range(args.runs):
            source, target = sources[run % len(sources)], Path(folder, "model.npz")
            what = damage(source, target, rng)
            try:
                use(target, strip)
            except Exception:
                findings += 1
                print(f"run {run}, {source.name}, {what}: {traceback.format_exc(0).strip()[:150]}")
    print(f"{args.runs} runs, {findings} findings")
    return int(findings > 0)


if __name__ == "__main__":
    raise SystemExit(main())
