"""The network's one kind of layer, forwards and backwards, and its loss."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.delineation.hybrid.features import FRAME, Floats

_TILE = 128  # rows at a time, so that the unfolded input stays in the cache


@njit(cache=True, nogil=True, fastmath=True)
def _unfold(x: Floats, length: int, first: int, columns: Floats) -> None:
    """Copy each row's neighbourhood into one row. Sequences of ``length`` rows are zero-padded."""
    width, size = x.shape[1], columns.shape[1]
    half, flat = size // width // 2, x.reshape(-1)
    for r in range(len(columns)):
        row, t = columns[r], (first + r) % length
        start = (first + r - half) * width
        if half <= t < length - half:
            source = flat[start : start + size]
            for j in range(size):
                row[j] = source[j]
        else:
            for j in range(size):
                row[j] = flat[start + j] if 0 <= t - half + j // width < length else 0


@njit(cache=True, nogil=True, fastmath=True)
def convolve(
    x: Floats, length: int, weights: Floats, bias: Floats, skip: Floats, floor: np.float32
) -> Floats:
    """Return ``max(conv(x) + bias + skip, floor)``. An empty ``skip`` adds nothing."""
    y = np.empty((len(x), len(bias)), dtype=x.dtype)
    buffer = np.empty((_TILE, len(weights)), dtype=x.dtype)
    for first in range(0, len(x), _TILE):
        out, columns = y[first : first + _TILE], x[first : first + _TILE]
        if len(weights) > x.shape[1]:
            columns = buffer[: len(out)]
            _unfold(x, length, first, columns)
        np.dot(columns, weights, out)
        if len(skip):
            flat, added = out.reshape(-1), skip[first : first + _TILE].reshape(-1)
            for j in range(len(flat)):
                flat[j] += added[j]
        for r in range(len(out)):
            for j in range(len(bias)):
                out[r, j] = max(out[r, j] + bias[j], floor)
    return y


@njit(cache=True, nogil=True, fastmath=True)
def convolve_backward(
    x: Floats, length: int, weights: Floats, y: Floats, dy: Floats, floor: np.float32
) -> tuple[Floats, Floats, Floats]:
    """Return the gradients of the input, weights and bias. ``dy`` becomes that of the skip."""
    width, size = x.shape[1], len(weights)
    half = size // width // 2
    dx = np.zeros(x.size, dtype=x.dtype)
    dw, db = np.zeros(weights.shape, dtype=x.dtype), np.zeros(y.shape[1], dtype=x.dtype)
    buffer = np.empty((2 * _TILE, size), dtype=x.dtype)
    for first in range(0, len(x), 2 * _TILE):
        out, grad = y[first : first + 2 * _TILE], dy[first : first + 2 * _TILE]
        for r in range(len(out)):
            for j in range(len(db)):
                grad[r, j] *= out[r, j] > floor
                db[j] += grad[r, j]
        columns = buffer[: len(out)]
        _unfold(x, length, first, columns)
        dw += np.dot(columns.T, grad)
        np.dot(grad, weights.T, columns)
        for r in range(len(out)):
            t, start = (first + r) % length, (first + r - half) * width
            low, high = max(half - t, 0) * width, min(size, (length - t + half) * width)
            target, source = dx[start + low : start + high], columns[r, low:high]
            for j in range(len(target)):
                target[j] += source[j]
    return dx.reshape(x.shape), dw, db


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def partial_label_loss(logits: Floats, allowed: NDArray[np.uint16]) -> tuple[float, Floats]:
    """Return the mean of ``-log P(an allowed state)`` over the samples, and its gradient.

    ``logits`` has shape (n_crops, n_frames, n_states). They are interpolated to each sample,
    which teaches the network to place a boundary between its frames.
    """
    n_crops, n_frames, n_states = logits.shape
    gradient = np.zeros(logits.shape, dtype=logits.dtype)
    p = np.empty(n_states, dtype=logits.dtype)
    loss, count = 0.0, allowed.size
    for b in range(n_crops):
        for i in range(FRAME // 2, n_frames * FRAME - FRAME // 2):
            bits = allowed[b, i]
            if bits == 0:
                continue
            t, rest = divmod(i - FRAME // 2, FRAME)
            share, top = (rest + 0.5) / FRAME, -1e30
            for s in range(n_states):
                p[s] = (1 - share) * logits[b, t, s] + share * logits[b, t + 1, s]
                top = max(top, p[s])
            total = inside = 0.0
            for s in range(n_states):
                p[s] = np.exp(np.float32(max(p[s] - top, -30.0)))  # no slow denormals
                total += p[s]
                inside += p[s] * (bits >> s & 1)
            loss -= np.log(inside / total)
            for s in range(n_states):
                g = p[s] * (1 / total - (bits >> s & 1) / inside) / count
                gradient[b, t, s] += (1 - share) * g
                gradient[b, t + 1, s] += share * g
    return loss / count, gradient
