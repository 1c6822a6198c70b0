"""The staged arrhythmias that the shipped labeller learns from show what their labels say."""

import numpy as np
import pandas as pd
import pytest

from scripts import labeler_rhythms
from scripts.labeler_staging import is_steady, stage
from skecg.datasets import make_ecg

HOST, TRUTH = make_ecg(120, heart_rate=70, heart_rate_std=0, random_state=0)
R_PEAKS = TRUTH["r_peak"].dropna().to_numpy(int)
BEATS = pd.DataFrame({"r_peak": R_PEAKS, "symbol": "N", "beat_type": "N", "rhythm": "sinus"})
SINUS_RR = np.median(np.diff(R_PEAKS))


def staged(make_plan, seed):
    rng = np.random.default_rng(seed)
    plan = make_plan(np.diff(R_PEAKS, prepend=0), rng)
    signal, beats = stage(HOST.signal, np.gradient(HOST.signal), BEATS, plan, rng)
    return signal, beats.assign(rr=beats["r_peak"].diff()).iloc[1:]


@pytest.mark.parametrize("make_plan", labeler_rhythms.SHARES)
def test_each_normal_beat_has_its_r_peak_where_it_is_marked(make_plan):
    signal, beats = staged(make_plan, seed=0)
    assert np.isfinite(signal).all()
    marks = beats["r_peak"][beats["beat_type"] == "N"].to_numpy()
    # The height is no guide, because a beat that comes very early is conducted with aberration.
    around = np.arange(-20, 21)
    assert np.abs(around[signal[marks[:, None] + around].argmax(axis=1)]).max() <= 1


def test_a_lone_ventricular_beat_has_a_full_compensatory_pause():
    stagings = [staged(labeler_rhythms.extrasystoles, seed)[1] for seed in range(4)]
    beats = pd.concat(stagings, ignore_index=True)
    types = beats["beat_type"]
    lone = (types == "V") & (types.shift(1) == "N") & (types.shift(-1) == "N")
    assert lone.sum() >= 10
    assert (beats["rr"][types != "N"] < 0.98 * SINUS_RR).all()
    both = beats["rr"] + beats["rr"].shift(-1)
    assert both[lone].tolist() == pytest.approx([2 * SINUS_RR] * lone.sum(), abs=3)


def test_af_is_irregular_and_is_no_host_for_another_arrhythmia():
    _, beats = staged(labeler_rhythms.fibrillation, seed=0)
    in_af = beats[beats["rhythm"] == "af"]
    assert in_af["rr"].std() > 0.1 * in_af["rr"].mean()
    assert "S" not in set(in_af["beat_type"])
    assert is_steady(BEATS)
    assert not is_steady(in_af)
