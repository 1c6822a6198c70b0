"""What the hybrid's network is given to learn from."""

import numpy as np
import pytest

from skecg.datasets import make_ecg
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.training.lessons import labels_of
from skecg.engine.examples import make_examples
from skecg.preprocessing.faults import runs


def test_a_p_wave_on_a_t_wave_is_labelled_on_both_tracks():
    recording, truth = make_ecg(6, heart_rate_std=0, random_state=0)
    early = truth.copy()
    early[["p_on", "p_peak", "p_off"]] -= truth["p_peak"][2] - truth["t_peak"][1] - 4
    [example] = make_examples(recording, early[1:], [0], 0)
    label = labels_of(example)[early["p_peak"][3] + 1]
    assert label == states.bits(states.T_FALL, states.P_FALL)


@pytest.mark.parametrize("fs", [250, 500, 1000])
def test_labels_are_on_time_at_any_rate(fs):
    recording, truth = make_ecg(120, fs, random_state=0)
    [example] = make_examples(recording, truth, [0], 0)
    labels = labels_of(example)
    for point, wave in (("qrs_on", states.ANY_QRS), ("p_on", states.ANY_P)):
        marks, begins = truth[point].dropna().to_numpy(float) * 250 / fs, runs(labels & wave > 0)
        nearest = begins[np.abs(begins[:, :1] - marks).argmin(axis=0), 0]
        assert np.mean((nearest - marks)[2:-2]) == pytest.approx(0, abs=0.13)
