"""Other delineators, each called as its own README shows. They are optional installs."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from skecg import FiducialTable, Recording
from skecg.fiducials import WAVES

Peer = Callable[[NDArray, int], dict[str, Any]]
_POINTS = [point for wave in WAVES.values() for point in wave if point[:2] not in ("q_", "s_")]


def _neurokit(method: str, x: NDArray, fs: int) -> dict[str, Any]:
    import neurokit2 as nk

    clean = nk.ecg_clean(x, sampling_rate=fs)
    r_peaks = nk.ecg_peaks(clean, sampling_rate=fs)[1]["ECG_R_Peaks"]
    waves = nk.ecg_delineate(clean, r_peaks, sampling_rate=fs, method=method)[1]
    waves["ECG_R_Peaks"] = r_peaks
    names = [f"ECG_{w}_{part}" for w in "PRT" for part in ("Onsets", "Peaks", "Offsets")]
    return {point: waves[name] for point, name in zip(_POINTS, names, strict=True)}


def _ecgdeli(x: NDArray, fs: int) -> dict[str, Any]:
    import ecgdeli

    table = ecgdeli.annotate(ecgdeli.filter_ecg(x, fs=fs), fs=fs).leads[0]
    return {point: table.samples[:, ecgdeli.Wave[point.upper()]] for point in _POINTS}


def _wavedet(x: NDArray, fs: int) -> dict[str, Any]:
    import wavedet

    found = wavedet.delineate(x, fs=fs)
    peaks = {"p_peak": "p", "r_peak": "qrs", "t_peak": "t"}
    return {point: getattr(found, peaks.get(point, point)) for point in _POINTS}


@cache
def _openecg_model() -> Any:
    from openecg.deploy import Inference

    return Inference()


def _openecg(x: NDArray, fs: int) -> dict[str, Any]:
    points: dict[str, list[float]] = {point: [] for point in _POINTS}
    for i, window in enumerate(_openecg_model().predict(resample_poly(x, 250, fs))):
        for wave in window:
            names = WAVES[wave.name.lower()]
            points[names[0]].append((2500 * i + wave.start) * fs / 250)
            points[names[-1]].append((2500 * i + wave.end) * fs / 250)
    return points


def installed_peers() -> dict[str, Peer]:
    """Return the peers that can run here, by name and version. NeuroKit2's fastest is first."""
    peers = {}
    for package, label, peer in [
        ("neurokit2", "NeuroKit2 {}, prominence", partial(_neurokit, "prominence")),
        ("neurokit2", "NeuroKit2 {}, dwt (its default)", partial(_neurokit, "dwt")),
        ("ecgdeli", "ecgdeli {}", _ecgdeli),
        ("wavedet", "wavedet {}", _wavedet),
        ("openecg", "openecg {} (trained on both databases)", _openecg),
    ]:
        try:
            peers[label.format(version(package))] = peer
        except PackageNotFoundError:
            print(f"{package} is not installed, and is left out")
    return peers


def peer_table(peer: Peer, recording: Recording) -> FiducialTable:
    """Run a peer on the first lead. Scoring takes each column alone, so rows need not be beats."""
    try:
        with warnings.catch_warnings(action="ignore"):
            points = peer(recording.read()[0], round(recording.fs))
    except (ValueError, IndexError, ZeroDivisionError, RuntimeError) as error:
        print(f"{recording.name}: no result ({error!r})")
        points = {}
    size = max(map(len, points.values()), default=0)
    padded = {name: np.append(v, np.full(size - len(v), np.nan)) for name, v in points.items()}
    return FiducialTable.from_points(padded, recording)
