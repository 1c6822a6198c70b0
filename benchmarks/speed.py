"""CPU time from array to table, warm, on one core, beside the peers.

python -m benchmarks.speed
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skecg
from benchmarks.common import in_turns, write_result
from benchmarks.peers import installed_peers
from skecg.datasets import load_qtdb
from skecg.delineation import METHODS
from skecg.delineation.hybrid import network
from skecg.delineation.hybrid.features import haar_features


def delineators(x: np.ndarray) -> pd.DataFrame:
    """Time everything on 15 minutes and on 10 seconds."""
    peers = installed_peers()
    runs = {name: partial(skecg.delineate, method=method) for method, name in METHODS.items()}
    with warnings.catch_warnings(action="ignore"):
        works = [partial(run, s, 250) for run in (runs | peers).values() for s in (x, x[:2500])]
        times = dict(zip(runs | peers, np.reshape(in_turns(works), (-1, 2)), strict=True))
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
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Delineator")


def classifier(x: np.ndarray) -> pd.DataFrame:
    """Compare the hybrid's network, on one chunk, with one large float32 matrix product."""
    weights = network.weights_of(skecg.HybridHMMDelineator(fs=250).fit([x]).parameters_)
    features = haar_features(x, 0, 600 * network.BLOCK)[None]
    _, inputs = network.forward(weights, features)
    operations = sum(
        2 * (inputs[i].size - 2 * network.PAD) * layer.taps * layer.outputs
        for i, layer in enumerate(network.LAYERS)
    )
    packed = network.pack(weights)
    square = np.ones((1024, 1024), dtype=np.float32)
    seconds = in_turns([lambda: network.infer(packed, features[0]), lambda: square @ square])
    ours, peak = operations / seconds[0], 2 * 1024**3 / seconds[1]
    rows = {
        "The hybrid's network": [f"{ours / 1e9:.0f}", f"{ours / peak:.0%}"],
        "BLAS, 1,024 × 1,024 float32": [f"{peak / 1e9:.0f}", "100%"],
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["GFLOP/s", "Share"])
    return table.rename_axis("Kernel")


def main() -> None:
    """Write both tables."""
    x = load_qtdb(records="sel16265", margin=None).data[0].read()[0]
    with threadpool_limits(1):
        write_result("speed", delineators(x))
        write_result("speed_classifier", classifier(x))


if __name__ == "__main__":
    main()
