"""CPU time from array to table on one core, beside the peers: warm, and on the first call.

python -m benchmarks.speed [warm | first_call | classifier ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skecg
from benchmarks.common import in_turns, write_result
from benchmarks.peers import installed_peers
from skecg.datasets import load_qtdb
from skecg.delineation import METHODS
from skecg.delineation.hybrid.network import LAYERS
from skecg.preprocessing import prepare_lead
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.unet import multiply_adds

# Whole programs, from import to result, for a strip of 10 s at 500 Hz.
OURS = "import skecg; skecg.delineate(x, 500)"
THEIRS = """import neurokit2 as nk
clean = nk.ecg_clean(x, 500)
nk.ecg_delineate(clean, nk.ecg_peaks(clean, 500)[1], 500, method="prominence")"""


def warm(x: np.ndarray) -> None:
    """Time everything on 15 minutes and on 10 seconds."""
    peers = installed_peers()
    runs = {name: partial(skecg.delineate, method=method) for method, name in METHODS.items()}
    with warnings.catch_warnings(action="ignore"):
        works = [partial(run, s, 250) for run in (runs | peers).values() for s in (x, x[:2500])]
        seconds = np.reshape(in_turns(works, rounds=3), (-1, 2))
    times = dict(zip(runs | peers, seconds, strict=True))
    fastest_route, beats = times[next(iter(peers))], len(skecg.delineate(x, 250))
    rows = {
        name: {
            "15 min: ms": f"{1000 * long:,.0f}",
            "15 min: speed-up": f"{fastest_route[0] / long:.2g}",
            "10 s: ms": f"{1000 * short:.1f}",
            "10 s: speed-up": f"{fastest_route[1] / short:.2g}",
            "Times real time": f"{float(f'{900 / long:.2g}'):,.0f}",
            "ms a beat": f"{1000 * long / beats:.2g}",
        }
        for name, (long, short) in times.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Delineator")
    write_result("speed", table, merge=True)  # a peer that is not installed keeps its row


def process_seconds(program: str, signal: Path, cache: Path) -> float:
    """Return the CPU time that a new process takes to run a program."""
    lines = ["import sys, time, numpy", "x = numpy.load(sys.argv[1])", program]
    command = [sys.executable, "-c", "\n".join([*lines, "print(time.process_time())"]), str(signal)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "OMP_NUM_THREADS": "1"}
    return float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def first_call(x: np.ndarray) -> None:
    """Time a new process up to its first table, with an empty kernel cache and with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(
            signal := Path(folder, "signal.npy"), np.interp(np.arange(5000) / 2, range(len(x)), x)
        )
        rounds = [
            [
                process_seconds(program, signal, Path(folder, str(k)))
                for program in (OURS, OURS, THEIRS)
            ]
            for k in range(3)
        ]
    seconds = np.min(rounds, axis=0)
    names = ["skecg, empty kernel cache", "skecg, kernels cached", "NeuroKit2, prominence"]
    table = pd.DataFrame({"Seconds": seconds, "Over NeuroKit2's": seconds / seconds[-1]}, names)
    write_result("speed_first_call", table.round(1).rename_axis("New process"))


def classifier(x: np.ndarray) -> None:
    """Compare the hybrid's network, on one chunk, with one large float32 matrix product."""
    network = Network(LAYERS, skecg.HybridHMMDelineator.shipped().parameters_)
    features = prepare_lead(x[: 300 * 250], 250).frames().features
    square = np.ones((1024, 1024), dtype=np.float32)
    seconds = in_turns([lambda: network.run(features), lambda: square @ square])
    ours, peak = multiply_adds(LAYERS) * len(features) / seconds[0], 1024**3 / seconds[1]
    rows = {
        "The hybrid's network, 16-bit integers": [f"{ours / 1e9:.0f}", f"{ours / peak:.0%}"],
        "BLAS, 1,024 × 1,024 float32": [f"{peak / 1e9:.0f}", "100%"],
    }
    columns = ["Billions of multiply-adds a second", "Share"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    write_result("speed_classifier", table.rename_axis("Kernel"))


def main() -> None:
    """Write the tables that are asked for."""
    parts = {part.__name__: part for part in (warm, first_call, classifier)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    x = load_qtdb(records="sel16265", margin=None).data[0].read()[0]
    with threadpool_limits(1):
        for name in parser.parse_args().parts:
            parts[name](x)


if __name__ == "__main__":
    main()
