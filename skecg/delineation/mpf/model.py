"""The signal model of one search interval, ``y = B_j H α + Φ γ + w``.

``H`` holds Hermite functions, ``B_j`` puts the waveform ``H α`` at location ``j``, ``Φ γ`` is a
polynomial baseline and ``w`` is white noise. The window is padded so that the waveform fits at
every location. ``B_j H`` then has orthonormal columns, and a Kalman covariance that starts as a
multiple of the identity stays one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats

MAX_TERMS = 4  # of the baseline: a cubic


@lru_cache(maxsize=16)
def hermite_basis(half_width: int, n_hermite: int) -> Floats:
    """Return ``H``, of shape (2 * half_width + 1, n_hermite), with orthonormal columns."""
    # The last function turns at sqrt(2 G - 1), and has nearly died out a little further.
    t = np.linspace(-1, 1, 2 * half_width + 1) * (np.sqrt(2 * n_hermite - 1) + 0.5)
    functions = [np.zeros_like(t), np.exp(-t * t / 2)]
    for n in range(1, n_hermite):
        functions.append(np.sqrt(2 / n) * t * functions[-1] - np.sqrt(1 - 1 / n) * functions[-2])
    basis, triangle = np.linalg.qr(np.transpose(functions[1:]))
    return np.ascontiguousarray(basis * np.where(np.diag(triangle) < 0, -1, 1))


def polynomial_basis(length: int, n_terms: int) -> Floats:
    """Return ``Φ``, of shape (length, n_terms), with orthonormal columns."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), n_terms, increasing=True))[0]


@lru_cache(maxsize=128)
def shift_operator(half_width: int, n_hermite: int, shift: int) -> Floats:
    """Return the matrix that, from the right, moves waveforms earlier by ``shift`` samples."""
    basis = hermite_basis(half_width, n_hermite)
    return basis.T @ np.eye(len(basis), k=-shift) @ basis


class Geometry(NamedTuple):
    """What the likelihood needs of a window, whatever its samples.

    With J locations, G Hermite functions and D polynomial terms, ``U_j = (B_j H)' Φ R_j``, where
    the rotation ``R_j`` makes ``U_j' U_j`` diagonal.
    """

    hermite: Floats  #: H, (2L + 1, G)
    polynomial: Floats  #: Φ, (J + 2L, D)
    rotation: Floats  #: R, (J, D, D)
    coupling: Floats  #: U, (G, D, J)
    overlap: Floats  #: the diagonal of U'U, (D, J)
    #: ``U = span @ reduced``, (G, 4) and (4, D, J): a shifted polynomial is still a polynomial.
    span: Floats
    reduced: Floats


@lru_cache(maxsize=256)
def geometry(half_width: int, n_hermite: int, n_terms: int, n_locations: int) -> Geometry:
    """Describe a window of ``n_locations + 2 * half_width`` samples."""
    hermite = hermite_basis(half_width, n_hermite)
    polynomial = polynomial_basis(n_locations + 2 * half_width, n_terms)
    coupling = np.lib.stride_tricks.sliding_window_view(polynomial, len(hermite), axis=0) @ hermite
    overlap, rotation = np.linalg.eigh(coupling @ coupling.mT)
    coupling = (rotation.mT @ coupling).T
    span = np.zeros((n_hermite, MAX_TERMS))
    directions = np.linalg.qr(hermite.T @ polynomial_basis(len(hermite), MAX_TERMS))[0]
    span[:, : directions.shape[1]] = directions
    parts = (polynomial, rotation, coupling, overlap.T, span, np.tensordot(span.T, coupling, 1))
    return Geometry(hermite, *(np.array(part, order="C") for part in parts))


@lru_cache(maxsize=16)
def detrended_basis(half_width: int, n_hermite: int) -> Floats:
    """Return ``H'`` with each function's level and slope taken out."""
    hermite, line = hermite_basis(half_width, n_hermite), polynomial_basis(2 * half_width + 1, 2)
    return np.ascontiguousarray((hermite - line @ (line.T @ hermite)).T)
