"""A U-Net's loss and its gradients, in floating point. Only training needs these kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Labels
from skecg.preprocessing.convnet.simd import add, load, maximum, multiply_add, splat, store
from skecg.preprocessing.convnet.unet import LANES, PAD, ROWS, Layer, Weights

_NO_FLOOR, _RECTIFIED = np.float32(-1e30), np.float32(0)


def forward(
    layers: Sequence[Layer], weights: Weights, features: Floats32
) -> tuple[Floats32, list[Floats32]]:
    """Return the logits, of shape (n_crops, n_rows, n_outputs), and every layer's input."""
    x, inputs = _padded(features), []
    for i, layer in enumerate(layers):
        inputs.append(x)
        skip = x[:0] if layer.skip is None else inputs[layer.skip]
        floor = _NO_FLOOR if i == len(layers) - 1 else _RECTIFIED
        x = convolve(x, layer.inputs, weights[f"weights_{i}"], weights[f"bias_{i}"], skip, floor)
    return x[:, PAD:-PAD].reshape(len(x), -1, layers[-1].outputs), inputs


def loss_and_gradients(
    layers: Sequence[Layer],
    weights: Weights,
    features: Floats32,
    allowed: Labels,
    tracks: Sequence[range],
) -> tuple[float, Weights]:
    """Backpropagate one batch of crops, given the states allowed at each of their samples.

    Each track is a range of outputs with a softmax of its own, and of bits in ``allowed``.
    """
    logits, inputs = forward(layers, weights, features)
    logits, dy = logits.copy(), np.zeros(logits.shape, dtype=np.float32)
    loss = sum(partial_label_loss(logits, allowed, t.start, len(t), dy) for t in tracks)
    dy, gradients, skipped = _padded(dy), {}, {}
    for i, layer in reversed(list(enumerate(layers))):
        w = weights[f"weights_{i}"]
        gradients[f"weights_{i}"], gradients[f"bias_{i}"] = weight_gradients(
            inputs[i], layer.inputs, len(w), dy
        )
        if layer.skip is not None:
            skipped[layer.skip] = dy
        if i:  # the input's gradient is a convolution too, with the taps reversed
            back = w.reshape(layer.taps, layer.inputs, -1)[::-1].transpose(0, 2, 1)
            back = np.ascontiguousarray(back).reshape(-1, layer.inputs)
            no_bias = np.zeros(layer.inputs, dtype=np.float32)
            dy = convolve(dy, layer.outputs, back, no_bias, skipped.get(i, dy[:0]), _NO_FLOOR)
            dy *= inputs[i] > 0
    return loss, gradients


def _padded(crops: Floats32) -> Floats32:
    """Lay out an array of shape (n_crops, n_frames, channels) as an activation."""
    rows = np.zeros((len(crops), crops[0].size + 2 * PAD), dtype=np.float32)
    rows[:, PAD:-PAD] = crops.reshape(len(crops), -1)
    return rows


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
    logits: Floats32, allowed: Labels, first: int, n_states: int, gradient: Floats32
) -> float:
    """Return the mean of ``-log P(an allowed state)`` over the samples, and add its gradient.

    ``logits`` has a row a frame, with this track's states from ``first`` on. They are interpolated
    to each sample, which teaches the network to place a boundary between its frames.
    """
    n_crops, n_frames, _ = logits.shape
    frame = allowed.shape[1] // n_frames
    p = np.empty(n_states, dtype=np.float32)
    loss, weight = 0.0, np.float32(1 / allowed.size)
    for b in range(n_crops):
        for t in range(n_frames - 1):
            for step in range(frame):
                bits = allowed[b, t * frame + frame // 2 + step] >> first & (1 << n_states) - 1
                if bits == 0:
                    continue
                share, top = np.float32((step + 0.5) / frame), np.float32(-1e30)
                for s in range(n_states):
                    here = logits[b, t, first + s]
                    p[s] = here + share * (logits[b, t + 1, first + s] - here)
                    top = max(top, p[s])
                total = inside = np.float32(0)
                for s in range(n_states):
                    p[s] = np.exp(max(p[s] - top, np.float32(-30)))  # no slow denormals
                    total += p[s]
                    inside += p[s] * np.float32(bits >> s & 1)
                loss -= np.log(inside / total)
                for s in range(n_states):
                    g = weight * p[s] * (inside - np.float32(bits >> s & 1) * total)
                    g /= total * inside
                    gradient[b, t, first + s] += g - share * g
                    gradient[b, t + 1, first + s] += share * g
    return loss / allowed.size
