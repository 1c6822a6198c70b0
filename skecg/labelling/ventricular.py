"""Describe each beat's QRS complex and T wave, against the patient's dominant beat."""

from __future__ import annotations

import numpy as np

from skecg.arrays import Floats, Floats32
from skecg.labelling import templates
from skecg.labelling.series import following, median, ordinary_level
from skecg.labelling.templates import BEFORE, QRS, ST_T, AlignedBeats, compare, part_of
from skecg.labelling.trace import to_samples

_EARLY_QRS = slice(BEFORE - to_samples(96), BEFORE + to_samples(8))
_WHOLE = slice(BEFORE - to_samples(96), BEFORE + to_samples(320))


def qrs_features(beats: AlignedBeats) -> dict[str, Floats]:
    """Return how each beat differs from the dominant beat and from its neighbours."""
    features: dict[str, Floats] = {"qrs_membership": beats.membership}
    for name, part in (("qrs", QRS), ("early_qrs", _EARLY_QRS), ("t", ST_T), ("qrst", _WHOLE)):
        local = compare(part_of(beats.windows, part), part_of(beats.local, part))
        usual = ordinary_level(local.distance)
        features |= {
            f"{name}_unlikeness": local.unlikeness,
            f"{name}_size": local.size,
            f"{name}_distance": local.distance,
            f"{name}_excess_distance": local.distance - usual,
        }
    complexes = part_of(beats.windows, QRS)
    overall, last = (
        compare(complexes, part_of(beats.overall, QRS)),
        compare(complexes, complexes, 1),
    )
    energy, slope, bend = _energies(complexes)
    local_energy, local_slope, _ = _energies(part_of(beats.local, QRS))
    return features | {
        "qrs_overall_distance": overall.distance,
        "qrs_distance_from_previous": last.distance,
        "qrs_distance_from_next": following(last.distance),
        "qrs_sharpness": slope - energy,
        "qrs_roughness": bend - slope,
        "qrs_excess_sharpness": slope - energy - (local_slope - local_energy),
        "qrs_excess_slope": slope - local_slope,
        "t_to_qrs": _energies(part_of(beats.windows, ST_T))[0] - energy,
        "qrs_polarity": _polarity(complexes) * np.sign(_polarity(part_of(beats.overall, QRS))),
    }


def departures(beats: AlignedBeats) -> Floats32:
    """Return each beat's QRS and T wave less those of the dominant beats near it."""
    return templates.detrended(beats.windows[:, _WHOLE] - beats.local[:, _WHOLE])


def twin_features(beats: AlignedBeats, traits: dict[str, Floats]) -> dict[str, Floats]:
    """Return the mean ``traits`` of each beat's twins, the other beats of its shape.

    An ectopic focus fires again and again, mostly early and without a P wave. An artefact has no
    twin, and the twins of a beat with bundle branch block come on time.
    """
    shapes = templates.unit_shapes(part_of(beats.windows, _WHOLE))
    return mean_of_twins("qrs", shapes, traits, alike=0.04)


def mean_of_twins(
    name: str, shapes: Floats32, traits: dict[str, Floats], alike: float
) -> dict[str, Floats]:
    """Return the share of beats of each one's shape, and the mean of each trait among them."""
    references = templates.reference_beats(len(shapes))
    weights = templates.affinity(shapes, shapes[references], alike)
    weights[references, np.arange(len(references))] = 0
    values = np.array([np.ones(len(shapes)), *traits.values()], np.float32)[:, references]
    values[np.isnan(values)] = 0
    count, *sums = values @ weights.T
    share = np.log(count / len(references) + 1e-4)
    means = {
        f"{name}_twins_{trait}": total / (count + 0.01)
        for trait, total in zip(traits, sums, strict=True)
    }
    return means | {f"{name}_twins": share, f"{name}_excess_twins": share - median(share)}


def _energies(windows: Floats32) -> Floats32:
    """Return the logarithms of the energy of each window, of its slope and of its bend."""
    slopes = windows[:, 1:] - windows[:, :-1]
    parts = windows, slopes, slopes[:, 1:] - slopes[:, :-1]
    return np.log(np.array([np.einsum("ij,ij->i", x, x) for x in parts]) + 1e-6)


def _polarity(windows: Floats32) -> Floats32:
    """Return 1 for a wave that only points up, -1 for one that only points down."""
    signed = np.einsum("ij,ij->i", windows, np.abs(windows))
    return signed / (np.einsum("ij,ij->i", windows, windows) + 1e-9)
