"""A U-Net's loss and its gradients, in floating point. Only training needs these kernels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Labels
from skecg.preprocessing.convnet.simd import (
    add,
    load,
    multiply_add,
    narrow_zeros,
    store,
    where_positive,
    wide_zeros,
)
from skecg.preprocessing.convnet.unet import (
    LANES,
    PAD,
    ROWS,
    WIDE,
    Layer,
    Weights,
    aligned,
    aligned_empty,
)

_CROPS_AT_ONCE = 8  # the activations of more do not stay in the processor's cache
_ROWS_AT_ONCE = 128  # of an activation and its gradient, which then stay in the nearest cache


def forward(
    layers: Sequence[Layer], weights: Weights, features: Floats32
) -> tuple[Floats32, list[Floats32]]:
    """Return the logits, of shape (n_crops, n_rows, n_outputs), and every layer's input."""
    x, inputs = _padded(features), []
    for i, layer in enumerate(layers):
        inputs.append(x)
        y = _activation(len(x), (x.shape[1] - 2 * PAD) // layer.inputs * layer.outputs)
        skip = x[:0] if layer.skip is None else inputs[layer.skip]
        gate = y[:0] if i == len(layers) - 1 else y
        convolve(x, layer.inputs, weights[f"weights_{i}"], weights[f"bias_{i}"], skip, gate, y)
        x = y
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

    def loss(logits: Floats32, crops: slice) -> tuple[float, Floats32]:
        dy = np.zeros(logits.shape, dtype=np.float32)
        total = sum(partial_label_loss(logits, allowed[crops], t.start, len(t), dy) for t in tracks)
        return total / allowed.size, dy * np.float32(1 / allowed.size)

    return differentiate(layers, weights, features, loss)


def differentiate(
    layers: Sequence[Layer],
    weights: Weights,
    features: Floats32,
    loss: Callable[[Floats32, slice], tuple[float, Floats32]],
) -> tuple[float, Weights]:
    """Return any loss of a batch, and its gradient for each weight.

    ``loss`` takes the logits of some of the crops, and says which. It returns their share of the
    loss, and its gradient for each of those logits.
    """
    total, gradients = 0.0, {k: aligned(np.zeros_like(w), np.float32) for k, w in weights.items()}
    backwards = [_reversed_taps(layer, weights[f"weights_{i}"]) for i, layer in enumerate(layers)]
    for first in range(0, len(features), _CROPS_AT_ONCE):
        some = slice(first, first + _CROPS_AT_ONCE)
        logits, inputs = forward(layers, weights, features[some])
        share, dy = loss(logits.copy(), some)
        total += share
        _backpropagate(layers, backwards, inputs, _padded(dy), gradients)
    return total, gradients


def _reversed_taps(layer: Layer, weights: Floats32) -> Floats32:
    """Return the weights of the convolution that gives the gradient of a layer's input."""
    back = weights.reshape(layer.taps, layer.inputs, -1)[::-1].transpose(0, 2, 1)
    return aligned(back, np.float32).reshape(-1, layer.inputs)


def _backpropagate(
    layers: Sequence[Layer],
    backwards: list[Floats32],
    inputs: list[Floats32],
    dy: Floats32,
    gradients: Weights,
) -> None:
    """Add to the weights' gradients, given that of the logits."""
    skipped = {}
    for i, layer in reversed(list(enumerate(layers))):
        x, dw, db = inputs[i], gradients[f"weights_{i}"], gradients[f"bias_{i}"]
        add_weight_gradients(x, layer.inputs, dy, dw.reshape(-1), db)
        if layer.skip is not None:
            skipped[layer.skip] = dy
        if i:
            no_bias = np.zeros(layer.inputs, dtype=np.float32)
            dx = _activation(len(x), x.shape[1] - 2 * PAD)
            convolve(dy, layer.outputs, backwards[i], no_bias, skipped.get(i, dy[:0]), x, dx)
            dy = dx


def _activation(n_crops: int, size: int) -> Floats32:
    """Return an activation of which only the padding is filled in."""
    rows = aligned_empty(n_crops * (size + 2 * PAD), np.float32).reshape(n_crops, -1)
    rows[:, :PAD] = rows[:, -PAD:] = 0
    return rows


def _padded(crops: Floats32) -> Floats32:
    """Lay out an array of shape (n_crops, n_frames, channels) as an activation."""
    rows = _activation(len(crops), crops[0].size)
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
    """Add ``a[i + r * down + k * along] * b[j + k * width :]`` over k to each row r."""
    s0, s1, s2, s3, s4, s5 = tile
    for k in range(count):
        row, at = load(b, j + k * width, s0), i + k * along
        s0 = multiply_add(a, at, row, s0)
        s1 = multiply_add(a, at + down, row, s1)
        s2 = multiply_add(a, at + 2 * down, row, s2)
        s3 = multiply_add(a, at + 3 * down, row, s3)
        s4 = multiply_add(a, at + 4 * down, row, s4)
        s5 = multiply_add(a, at + 5 * down, row, s5)
    return s0, s1, s2, s3, s4, s5


@njit(cache=True, nogil=True)
def _convolve_columns(
    x: Floats32,
    inputs: int,
    w: Floats32,
    bias: Floats32,
    skip: Floats32,
    gate: Floats32,
    y: Floats32,
    j: int,
    zeros: Any,
) -> None:
    """Fill one vector of outputs, from ``j`` on, of one sequence. The weights are flattened."""
    outputs, length, b = len(bias), (len(x) - 2 * PAD) // inputs, load(bias, j, zeros)
    size = len(w) // outputs
    for first in range(0, length, ROWS):
        t = min(first, length - ROWS)
        start = PAD + t * inputs - (size - inputs) // 2
        tile = _accumulate((b, b, b, b, b, b), x, start, inputs, 1, w, j, outputs, size)
        for r in range(ROWS):
            at = PAD + (t + r) * outputs + j
            total = add(tile[r], load(skip, at, b)) if len(skip) else tile[r]
            store(y, at, total)
            if len(gate):
                store(y, at, where_positive(load(gate, at, b), total))


@njit(cache=True, nogil=True)
def convolve(
    x: Floats32,
    inputs: int,
    weights: Floats32,
    bias: Floats32,
    skip: Floats32,
    gate: Floats32,
    y: Floats32,
) -> None:
    """Fill ``y`` with ``conv(x) + bias + skip`` where ``gate`` is positive, and elsewhere with 0.

    To rectify, give ``y`` itself as the gate. An empty ``skip`` or ``gate`` does nothing. ``x`` is
    read in rows of ``inputs`` numbers, of which there must be six or more. The weights have shape
    (taps * inputs, outputs), and the outputs must be a multiple of 16.
    """
    w, n_wide = weights.reshape(-1), len(bias) // WIDE * WIDE
    for n in range(len(x)):
        added, opened = skip[n] if len(skip) else bias[:0], gate[n] if len(gate) else bias[:0]
        for j in range(0, n_wide, WIDE):
            _convolve_columns(x[n], inputs, w, bias, added, opened, y[n], j, wide_zeros())
        for j in range(n_wide, len(bias), LANES):
            _convolve_columns(x[n], inputs, w, bias, added, opened, y[n], j, narrow_zeros())


@njit(cache=True, nogil=True)
def _add_column_gradients(
    x: Floats32,
    inputs: int,
    dy: Floats32,
    rows: range,
    dw: Floats32,
    db: Floats32,
    j: int,
    zeros: Any,
) -> None:
    """Add the gradients of one vector of outputs, from ``j`` on, in some rows of one sequence."""
    outputs, z = len(db), zeros
    size, column = len(dw) // outputs, PAD + rows.start * outputs + j
    for first in range(0, size, ROWS):
        k = min(first, size - ROWS)
        start = PAD + rows.start * inputs + k - (size - inputs) // 2
        tile = _accumulate((z, z, z, z, z, z), x, start, 1, inputs, dy, column, outputs, len(rows))
        for r in range(ROWS):
            if k + r >= first:  # the last tile overlaps the one before
                store(dw, (k + r) * outputs + j, add(tile[r], load(dw, (k + r) * outputs + j, z)))
    total = load(db, j, z)
    for t in rows:
        total = add(total, load(dy, PAD + t * outputs + j, z))
    store(db, j, total)


@njit(cache=True, nogil=True)
def add_weight_gradients(
    x: Floats32, inputs: int, dy: Floats32, dw: Floats32, db: Floats32
) -> None:
    """Add the gradients of a convolution's weights to ``dw``, flattened, and its bias to ``db``."""
    length, n_wide = (x.shape[1] - 2 * PAD) // inputs, len(db) // WIDE * WIDE
    for n in range(len(x)):
        for first in range(0, length, _ROWS_AT_ONCE):
            rows = range(first, min(first + _ROWS_AT_ONCE, length))
            for j in range(0, n_wide, WIDE):
                _add_column_gradients(x[n], inputs, dy[n], rows, dw, db, j, wide_zeros())
            for j in range(n_wide, len(db), LANES):
                _add_column_gradients(x[n], inputs, dy[n], rows, dw, db, j, narrow_zeros())


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def partial_label_loss(
    logits: Floats32, allowed: Labels, first: int, n_states: int, gradient: Floats32
) -> float:
    """Return the sum of ``-log P(an allowed state)`` over the samples, and add its gradient.

    ``logits`` has a row a frame, with this track's states from ``first`` on. They are interpolated
    to each sample, which teaches the network to place a boundary between its frames.
    """
    n_crops, n_frames, _ = logits.shape
    frame = allowed.shape[1] // n_frames
    p = np.empty(n_states, dtype=np.float32)
    loss = 0.0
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
                    g = p[s] * (inside - np.float32(bits >> s & 1) * total)
                    g /= total * inside
                    gradient[b, t, first + s] += g - share * g
                    gradient[b, t + 1, first + s] += share * g
    return loss
