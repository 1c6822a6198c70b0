import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import logsumexp

from skecg.preprocessing.convnet import gradients, optimise, unet
from skecg.preprocessing.convnet.features import frames_of, haar_features
from skecg.preprocessing.convnet.inference import Network

LAYERS = unet.unet_layers(12, 5, (32, 48, 16))
TRACKS = (range(6), range(6, 10))


def random_weights(layers, rng):
    weights = unet.initial_weights(layers, rng)
    return {k: w + np.float32(0.01) * rng.standard_normal(w.shape, "f") for k, w in weights.items()}


def dense_logits(layers, weights, features):
    """The network in plain float64 numpy."""
    outputs = [features.astype(float)]
    for i, layer in enumerate(layers):
        x = outputs[-1].reshape(len(features), -1, layer.inputs)
        padded = np.pad(x, ((0, 0), (layer.taps // 2,) * 2, (0, 0)))
        taps = np.concatenate([padded[:, k : k + x.shape[1]] for k in range(layer.taps)], axis=2)
        y = taps @ weights[f"weights_{i}"] + weights[f"bias_{i}"]
        if layer.skip is not None:
            y = y + outputs[layer.skip].reshape(y.shape)
        outputs.append(y if i == len(layers) - 1 else np.maximum(y, 0))
    return outputs[-1]


def dense_loss(weights, features, allowed):
    logits, total = dense_logits(LAYERS, weights, features), 0
    samples, middles = np.arange(allowed.shape[1]), 1.5 + 4 * np.arange(logits.shape[1])
    z = np.apply_along_axis(lambda state: np.interp(samples, middles, state), 1, logits)[:, 2:-2]
    for track in TRACKS:
        inside = (allowed[:, 2:-2, None] >> np.array(track)) & 1
        own, known = z[..., track], inside.any(axis=2)
        total += (logsumexp(own[known], 1) - logsumexp(own[known], 1, inside[known])).sum()
    return total / allowed.size


def test_gradients_equal_finite_differences_of_a_dense_reference():
    rng = np.random.default_rng(0)
    weights, features = random_weights(LAYERS, rng), rng.standard_normal((2, 28, 12), dtype="f")
    allowed = rng.choice(np.array([0, 1, 4 + 64, 48, 384, 513], "uint16"), (2, 4 * 28))
    logits, _ = gradients.forward(LAYERS, weights, features)
    np.testing.assert_allclose(logits, dense_logits(LAYERS, weights, features), atol=1e-4)

    loss, slopes = gradients.loss_and_gradients(LAYERS, weights, features, allowed, TRACKS)
    assert loss == pytest.approx(dense_loss(weights, features, allowed), rel=1e-5)
    for name, values in weights.items():
        step = 1e-7 * rng.normal(size=values.shape)
        ends = [dense_loss(weights | {name: values + s}, features, allowed) for s in (step, -step)]
        slope, typical = (slopes[name] * step).sum(), 1e-7 * np.linalg.norm(slopes[name])
        assert slope == pytest.approx((ends[0] - ends[1]) / 2, abs=0.005 * float(typical)), name


@pytest.mark.parametrize("layers", [LAYERS, unet.unet_layers(48, 1, (16, 32))])
@pytest.mark.parametrize("n_frames", [48, 56, 200])
def test_integers_give_the_dense_reference(layers, n_frames):
    rng = np.random.default_rng(n_frames)
    weights = random_weights(layers, rng)
    features = rng.integers(-2 * unet.ONE, 2 * unet.ONE, (n_frames, 12), dtype="int16")
    expected = dense_logits(layers, weights, features[None] / unet.ONE)[0]
    assert expected.std() > 0.3
    np.testing.assert_allclose(
        Network(layers, weights).run(features) / unet.ONE, expected, atol=0.03
    )


def test_integers_are_the_same_on_the_plainest_processor(tmp_path):
    rng = np.random.default_rng(0)
    network = Network(LAYERS, random_weights(LAYERS, rng))
    features = rng.integers(-2 * unet.ONE, 2 * unet.ONE, (56, 12), dtype="int16")
    program = (
        "import pickle, sys; network, features = pickle.load(sys.stdin.buffer);"
        "sys.stdout.buffer.write(network.run(features).tobytes())"
    )
    plain = subprocess.check_output(
        [sys.executable, "-c", program],
        input=pickle.dumps((network, features)),
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)},
    )
    assert plain == network.run(features).tobytes()


def test_input_that_the_kernel_would_overrun_is_refused():
    network = Network(LAYERS, random_weights(LAYERS, np.random.default_rng(0)))
    for n_frames in (20, 26):
        with pytest.raises(ValueError, match="coarsest level"):
            network.run(np.zeros((n_frames, 12), "int16"))


def test_features_are_compressed_haar_details():
    x = np.random.default_rng(0).normal(size=1400)
    frame = haar_features(x, 8, 352)[302]  # samples 1200 to 1203
    details = [x[1201] - x[1200], x[1202:1206].mean() - x[1198:1202].mean()]
    details += [x[1202:1234].mean() - x[1170:1202].mean(), x[1200:1204].mean() / 2]
    u = 24 * np.array(details)
    np.testing.assert_allclose(frame[[0, 7, 10, 11]], u / (1 + abs(u)) ** 0.75, atol=1 / unet.ONE)


def test_frames_keep_their_place_in_the_recording():
    x = np.random.default_rng(0).normal(size=3000)
    whole, late = frames_of(x, 0), frames_of(x[702:], 702)
    assert late.first_middle == -0.5
    np.testing.assert_allclose(late.features[late.own][20:400], whole.features[195:575], atol=1)
    np.testing.assert_allclose(np.diff(late.sums), x[702:], atol=1e-9)


def test_orthogonalise():
    matrix = np.random.default_rng(0).standard_normal((16, 40), dtype="f")
    u, _, vt = np.linalg.svd(matrix, full_matrices=False)
    np.testing.assert_allclose(u.T @ optimise.orthogonalise(matrix) @ vt.T, np.eye(16), atol=0.35)
