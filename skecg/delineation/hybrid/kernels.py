"""The network's one kind of layer, forwards and backwards, and its loss.

An activation has one row a sequence: ``PAD`` zeros, the frames' channels end to end, and ``PAD``
zeros. A convolution then reads each frame's neighbourhood where it lies, and halving or doubling
the time resolution is just reading the same numbers in wider or narrower rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Floats32
from skecg.delineation.hybrid.features import FRAME
from skecg.delineation.hybrid.simd import LANES, add, load, maximum, multiply_add, splat, store

PAD = 64  # at least the channels of the taps to one side
ROWS = 6  # a tile of 6 by 16 sums fills twelve of AVX2's sixteen registers
NO_FLOOR, _ZERO = np.float32(-1e30), np.float32(0)


@njit(cache=True, nogil=True, forceinline=True)
def _accumulate(
    tile: Any,
    a: Floats32,
    i: int,
    down: int,
    along: int,
    b: Floats32,
    j: int,
    width: int,
    count: int,
) -> Any:
    """Add ``a[i + r * down + k * along] * b[j + k * width :][:16]`` over k to each row r."""
    s0, s1, s2, s3, s4, s5 = tile
    for k in range(count):
        row, at = load(b, j + k * width), i + k * along
        s0 = multiply_add(a, at, row, s0)
        s1 = multiply_add(a, at + down, row, s1)
        s2 = multiply_add(a, at + 2 * down, row, s2)
        s3 = multiply_add(a, at + 3 * down, row, s3)
        s4 = multiply_add(a, at + 4 * down, row, s4)
        s5 = multiply_add(a, at + 5 * down, row, s5)
    return s0, s1, s2, s3, s4, s5


@njit(cache=True, nogil=True)
def _convolve_row(
    x: Floats32,
    inputs: int,
    w: Floats32,
    bias: Floats32,
    skip: Floats32,
    floor: np.float32,
    y: Floats32,
) -> None:
    """Fill ``y`` for one sequence, with the weights flattened."""
    outputs, length = len(bias), (len(x) - 2 * PAD) // inputs
    size, lowest, zero = len(w) // outputs, splat(floor), splat(np.float32(0))
    for j in range(0, PAD, LANES):
        store(y, j, zero)
        store(y, len(y) - PAD + j, zero)
    for first in range(0, length, ROWS):
        t = min(first, length - ROWS)
        start = PAD + t * inputs - (size - inputs) // 2
        for j in range(0, outputs, LANES):
            b = load(bias, j)
            tile = _accumulate((b, b, b, b, b, b), x, start, inputs, 1, w, j, outputs, size)
            for r in range(ROWS):
                at = PAD + (t + r) * outputs + j
                total = add(tile[r], load(skip, at)) if len(skip) else tile[r]
                store(y, at, maximum(total, lowest))


@njit(cache=True, nogil=True)
def convolve(
    x: Floats32, inputs: int, weights: Floats32, bias: Floats32, skip: Floats32, floor: np.float32
) -> Floats32:
    """Return ``max(conv(x) + bias + skip, floor)``. An empty ``skip`` adds nothing.

    ``x`` is read in rows of ``inputs`` numbers, of which there must be six or more. The weights
    have shape (taps * inputs, outputs), and the outputs must be a multiple of 16.
    """
    length = (x.shape[1] - 2 * PAD) // inputs
    y = np.empty((len(x), length * len(bias) + 2 * PAD), dtype=np.float32)
    for n in range(len(x)):
        added = skip[n] if len(skip) else bias[:0]
        _convolve_row(x[n], inputs, weights.reshape(-1), bias, added, floor, y[n])
    return y


@njit(cache=True, nogil=True)
def run_layers(
    features: Floats32, plan: NDArray[np.int64], packed: Floats32, n_out: int
) -> Floats32:
    """Run the whole network on one sequence, and return its first ``n_out`` outputs a frame.

    ``plan`` has a row a layer: taps, inputs, outputs, and the activation that it adds or -1.
    ``packed`` holds each layer's weights and then its bias. No activation is larger than the
    first layer's, and the last layer is not rectified.
    """
    n_frames, n_layers = len(features), len(plan)
    sizes = np.empty(n_layers + 1, dtype=np.int64)
    sizes[0] = features.size + 2 * PAD
    for i in range(n_layers):
        sizes[i + 1] = (sizes[i] - 2 * PAD) // plan[i, 1] * plan[i, 2] + 2 * PAD
    # One allocation, which malloc keeps for the next chunk. Many smaller ones go back to the
    # system each time, and faulting them in again costs a fifth of the time and stalls threads.
    starts, end = np.empty_like(sizes), 2 * sizes[1]
    for i in range(n_layers + 1):
        starts[i] = i % 2 * sizes[1]
    for kept in plan[:, 3]:
        if kept >= 0:
            starts[kept], end = end, end + sizes[kept]
    pool = np.empty(end + LANES, dtype=np.float32)
    pool = pool[-np.int64(pool.ctypes.data) // 4 % LANES :]  # aligned to a cache line
    x, flat = pool[: sizes[0]], features.reshape(-1)
    x[:] = 0
    for j in range(len(flat)):
        x[PAD + j] = flat[j]
    for i in range(n_layers):
        taps, inputs, outputs, kept = plan[i, 0], plan[i, 1], plan[i, 2], plan[i, 3]
        count = taps * inputs * outputs
        w, bias, packed = packed[:count], packed[count:][:outputs], packed[count + outputs :]
        skip = pool[starts[kept] :][: sizes[kept]] if kept >= 0 else pool[:0]
        y = pool[starts[i + 1] :][: sizes[i + 1]]
        _convolve_row(x, inputs, w, bias, skip, NO_FLOOR if i == n_layers - 1 else _ZERO, y)
        x = y
    logits = np.empty((n_frames, n_out), dtype=np.float32)
    for t in range(n_frames):
        for k in range(n_out):
            logits[t, k] = x[PAD + t * plan[-1, 2] + k]
    return logits


@njit(cache=True, nogil=True)
def weight_gradients(
    x: Floats32, inputs: int, size: int, dy: Floats32
) -> tuple[Floats32, Floats32]:
    """Return the gradients of a convolution's weights, which have ``size`` rows, and bias."""
    length = (x.shape[1] - 2 * PAD) // inputs
    outputs = (dy.shape[1] - 2 * PAD) // length
    dw, db = np.empty(size * outputs, dtype=np.float32), np.empty(outputs, dtype=np.float32)
    z = splat(np.float32(0))
    for j in range(0, outputs, LANES):
        for first in range(0, size, ROWS):
            k, tile = min(first, size - ROWS), (z, z, z, z, z, z)
            start = PAD + k - (size - inputs) // 2
            for n in range(len(x)):
                tile = _accumulate(tile, x[n], start, 1, inputs, dy[n], PAD + j, outputs, length)
            for r in range(ROWS):
                store(dw, (k + r) * outputs + j, tile[r])
        total = z
        for n in range(len(dy)):
            row = dy[n]
            for t in range(length):
                total = add(total, load(row, PAD + t * outputs + j))
        store(db, j, total)
    return dw.reshape(size, outputs), db


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def partial_label_loss(
    logits: Floats32, allowed: NDArray[np.uint16], n_states: int
) -> tuple[float, Floats32]:
    """Return the mean of ``-log P(an allowed state)`` over the samples, and its gradient.

    ``logits`` has a row a frame, with the states first. They are interpolated to each sample,
    which teaches the network to place a boundary between its frames.
    """
    n_crops, n_frames, _ = logits.shape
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
