from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import skecg
from skecg import HybridHMMDelineator
from skecg.datasets import add_noise, load_ludb, load_qtdb, make_ecg
from skecg.delineation.hybrid import agreement, decode, network, optimise
from skecg.delineation.hybrid.features import haar_features
from skecg.engine.examples import STATES
from skecg.metrics import delineation_report, delineation_score

RECORDING, TRUTH = make_ecg(12, random_state=0)


def dense_logits(parameters, features):
    """The network in plain float64 numpy."""
    outputs = [features.astype(float)]
    for i, layer in enumerate(network.LAYERS):
        x = outputs[-1].reshape(len(features), -1, layer.inputs)
        padded = np.pad(x, ((0, 0), (layer.taps // 2,) * 2, (0, 0)))
        taps = np.concatenate([padded[:, k : k + x.shape[1]] for k in range(layer.taps)], axis=2)
        y = taps @ parameters[f"weights_{i}"] + parameters[f"bias_{i}"]
        if layer.skip is not None:
            y = y + outputs[layer.skip].reshape(y.shape)
        outputs.append(np.maximum(y, layer.floor))
    return outputs[-1]


def dense_loss(parameters, features, allowed):
    logits = dense_logits(parameters, features)[..., :9]
    samples, middles = np.arange(allowed.shape[1]), 1.5 + 4 * np.arange(logits.shape[1])
    z = np.apply_along_axis(lambda state: np.interp(samples, middles, state), 1, logits)[:, 2:-2]
    inside = (allowed[:, 2:-2, None] >> np.arange(9)) & 1
    known = inside.any(axis=2)
    return (logsumexp(z[known], 1) - logsumexp(z[known], 1, inside[known])).sum() / allowed.size


def test_network_and_gradients_equal_a_dense_reference():
    rng = np.random.default_rng(0)
    parameters = network.initial_parameters(rng)
    for name, values in parameters.items():
        parameters[name] = values + np.float32(0.01) * rng.standard_normal(values.shape, "f")
    features = rng.standard_normal((2, 7 * network.BLOCK, 12), dtype="f")
    allowed = rng.choice(np.array([0, 1, 4, 192, 256], "uint16"), (2, 28 * network.BLOCK))
    logits, _ = network.forward(parameters, features)
    np.testing.assert_allclose(logits, dense_logits(parameters, features), atol=1e-4)
    np.testing.assert_array_equal(
        network.infer(network.pack(parameters), features[1]), logits[1, :, :9]
    )

    loss, gradients = network.loss_and_gradients(parameters, features, allowed)
    assert loss == pytest.approx(dense_loss(parameters, features, allowed), rel=1e-5)
    for name, values in parameters.items():
        step = 1e-7 * rng.normal(size=values.shape)
        ends = [
            dense_loss(parameters | {name: values + s}, features, allowed) for s in (step, -step)
        ]
        slope, typical = (gradients[name] * step).sum(), 1e-7 * np.linalg.norm(gradients[name])
        assert slope == pytest.approx((ends[0] - ends[1]) / 2, abs=0.005 * float(typical)), name


def test_features_are_compressed_haar_details():
    x = np.random.default_rng(0).normal(size=400)
    frame = haar_features(x, 8, 102)[52]  # samples 200 to 203
    details = [x[201] - x[200], x[202:206].mean() - x[198:202].mean()]
    details += [x[202:234].mean() - x[170:202].mean()]
    u = 24 * np.array(details)
    np.testing.assert_allclose(frame[[0, 7, 10]], u / (1 + np.abs(u)) ** 0.75, rtol=1e-4)


@given(st.integers(0, 10**6))
def test_viterbi_equals_enumeration(seed):
    logits = 4 * np.random.default_rng(seed).standard_normal((4, 9), dtype="f")
    costs = decode.transition_costs(2.0)
    paths = np.array(list(product(range(9), repeat=4)))
    scores = logits[np.arange(4), paths].sum(1) - costs[paths[:, :-1], paths[:, 1:]].sum(1)
    assert decode.viterbi(logits, costs).tolist() == paths[scores.argmax()].tolist()


def test_orthogonalise():
    matrix = np.random.default_rng(0).standard_normal((16, 40), dtype="f")
    u, _, vt = np.linalg.svd(matrix, full_matrices=False)
    np.testing.assert_allclose(u.T @ optimise.orthogonalise(matrix) @ vt.T, np.eye(16), atol=0.35)


def test_neighbours_favour_sinus_rhythm_and_not_af():
    def log_odds(**options):
        recording, truth = make_ecg(20, random_state=0, **options)
        onsets = truth["qrs_on"].dropna().to_numpy(int)
        return np.median(agreement.neighbours_log_odds(recording.signal.copy(), onsets))

    assert log_odds() > 3
    assert log_odds(rhythm="af") < -3


@pytest.mark.parametrize(("heart_rate", "snr_db"), [(45, 60), (60, 30), (90, 24), (130, 60)])
@pytest.mark.parametrize(("absent", "present"), ["pt", "tp"])
def test_an_absent_wave_is_not_guessed(absent, present, heart_rate, snr_db):
    recording, truth = make_ecg(
        20, heart_rate=heart_rate, **{f"{absent}_wave": "absent"}, random_state=0
    )
    table = skecg.delineate(add_noise(recording, snr_db=snr_db, random_state=0))
    assert table[f"{absent}_peak"].count() == 0
    assert not (table[f"{absent}_confidence"] >= 0.5).any()
    assert delineation_score(truth, table, points=f"{present}_peak", tolerance_ms=20) > 0.9
    assert table[f"{present}_confidence"].median() > 0.7


def test_a_blocked_p_wave_has_its_own_row():
    recording, truth = make_ecg(20, rhythm="av_block", heart_rate=70, random_state=0)
    table = skecg.delineate(recording)
    blocked, found = (t[t["r_peak"].isna()] for t in (truth, table))
    assert len(blocked) > 5
    assert delineation_score(blocked, found, points="p_peak", tolerance_ms=20) > 0.9


@pytest.mark.parametrize(("fs", "sign"), [(250, 1), (1000, 1), (360, -1)])
def test_peaks_sit_on_extrema(fs, sign):
    recording, truth = make_ecg(12, fs, random_state=0)
    table = skecg.delineate(sign * recording.signal, fs)
    for point, tolerance_ms in (("q", 0), ("r", 0), ("s", 0), ("p", 2), ("t", 4)):
        reach = max(tolerance_ms, 1000 / fs) + 0.01
        assert delineation_score(truth, table, points=f"{point}_peak", tolerance_ms=reach) == 1


def test_no_q_or_s_where_there_is_none():
    x = RECORDING.signal.copy()
    for on, off in TRUTH[["qrs_on", "qrs_off"]].to_numpy(int):
        x[on : off + 1] = np.hanning(off + 1 - on) ** 2
    table = skecg.delineate(x, 250)
    assert table[["q_peak", "r_peak", "s_peak"]].count().tolist() == [0, len(TRUTH), 0]


def test_state_posteriors():
    recording, truth = make_ecg(12, 500, random_state=0)
    x = recording.signal.copy()
    x[4000:4500] = np.nan
    posteriors = HybridHMMDelineator(fs=500).fit([x]).state_posteriors(x)
    assert tuple(posteriors.columns) == STATES
    np.testing.assert_allclose(posteriors.sum(axis=1, skipna=False), 1 + 0 * x, atol=1e-5)
    beat = truth.loc[2]
    assert posteriors.loc[beat["p_peak"] - 8].idxmax() == "p_rise"
    assert posteriors.loc[beat["t_peak"] + 15].idxmax() == "t_fall"


def test_fine_tuning_follows_other_marks():
    def shifted(truth):
        return truth.assign(t_off=truth["t_off"] + 10)

    tuned = HybridHMMDelineator(fine_tune=True, n_steps=80).fit([RECORDING], [shifted(TRUTH)])
    other, truth = make_ecg(12, heart_rate=66, random_state=1)
    before, after = (
        delineation_score(shifted(truth), t, "mae", points="t_off")
        for t in (skecg.delineate(other), tuned.transform([other]))
    )
    assert after < 12 < 25 < before


@pytest.mark.real_data
def test_ten_records_give_a_usable_model():
    X, y = load_qtdb(return_X_y=True)
    model = HybridHMMDelineator().fit(X[:100:10], y[:100:10])
    report = delineation_report(y[5::10], model.transform(X[5::10]))
    assert report.loc["boundaries", "f1"] > 92
    assert report.loc["boundaries", "f1_20ms"] > 58


@pytest.mark.real_data
def test_shipped_parameters_fit_their_training_records():
    X, y = load_ludb(return_X_y=True)
    assert HybridHMMDelineator().fit(X).score(X, y) > 0.88
