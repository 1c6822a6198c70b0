"""ECG delineation as scikit-learn estimators. Research software, not a medical device."""

from importlib import import_module

__version__ = "0.1.0"

# Names load on first use, so that `import skecg` and `skecg --help` stay instant.
# __init__.pyi gives type checkers the same list.
_EXPORTS = {
    "recording": ["Recording"],
    "fiducials": ["FiducialTable", "FiducialTables"],
    "exceptions": ["SignalWarning"],
    "io": ["open_recording", "read_recording", "read_table", "write_table"],
    "delineation.api": ["delineate", "load_delineator"],
    "delineation.base": ["BaseDelineator"],
    "delineation.ekf25": ["EKF25Delineator"],
    "delineation.hybrid": ["HybridHMMDelineator"],
    "delineation.mcmc": ["MCMCBeatFitter"],
    "delineation.mpf": ["MPFDelineator"],
    "delineation.phase_space": ["PhaseSpaceDetector"],
    "delineation.wavelet_hmm": ["WaveletHMMSegmenter"],
    "screening": [
        "AveragePWave",
        "FisherSelector",
        "IntervalFeatures",
        "PWaveFeatures",
        "RhythmFeatures",
        "average_p_wave",
        "evaluate_screening",
        "make_af_pipeline",
        "sensitivity_scorer",
        "specificity_scorer",
    ],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBMODULES = ("datasets", "io", "metrics", "plot", "preprocessing", "screening")
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return import_module(f"skecg.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'skecg' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"skecg.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
