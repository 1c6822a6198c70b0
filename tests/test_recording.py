import pickle

import numpy as np
import pandas as pd
import pytest

from skecg import Recording


def test_it_is_immutable_and_keeps_its_own_samples():
    x = np.arange(10.0)
    recording = Recording(x, 250)
    x[0] = 99
    assert recording.signal[0] == 0
    for copy in (recording, pickle.loads(pickle.dumps(recording))):
        with pytest.raises(AttributeError, match="immutable"):
            copy.fs = 500
        with pytest.raises(ValueError, match="read-only"):
            copy.signal[0] = 1


def test_read_returns_a_float_piece():
    recording = Recording(np.arange(12, dtype="int16").reshape(2, 6), 2)
    assert (recording.n_leads, recording.n_times, recording.duration) == (2, 6, 3)
    piece = recording.read(1, 3, [1])
    assert piece.tolist() == [[7, 8]]
    assert piece.dtype == np.float64


def test_missing_values_become_gaps():
    frame = pd.DataFrame({"I": [1, None, 3], "II": [4, 5, 6]}, dtype="Int64")
    recording = Recording(frame, 250)
    assert recording.leads == ("I", "II")
    np.testing.assert_array_equal(recording.signal, [[1, np.nan, 3], [4, 5, 6]])
    masked = np.ma.masked_equal([1, -999, 3], -999)
    np.testing.assert_array_equal(Recording(masked, 250).signal, [1, np.nan, 3])


@pytest.mark.parametrize(
    ("leads", "wanted", "index"),
    [
        (["I", "ii"], None, 1),
        (["ECG I", "ECG II"], None, 1),
        (["V5", "III"], None, 0),
        (["ECG", "Lead_V5"], "v5", 1),
        (None, -1, 1),
        (None, np.int64(1), 1),
    ],
)
def test_lead_index(leads, wanted, index):
    assert Recording(np.zeros((2, 9)), 250, leads).lead_index(wanted) == index


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fs": 0}, "sampling rate"),
        ({"fs": np.nan}, "sampling rate"),
        ({"fs": "250"}, "sampling rate"),
        ({"signal": np.zeros((9, 2))}, r"signal\.T"),
        ({"signal": []}, "not empty"),
        ({"signal": "a.csv"}, "read_recording"),
        ({"signal": [[1, 2], [3]]}, "rectangular"),
        ({"leads": ["I", "II"]}, "2 lead names for 1"),
        ({"r_peaks": [0.5]}, "not times"),
        ({"r_peaks": [9]}, "from 0 to 8"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Recording(**({"signal": np.zeros(9), "fs": 250} | options))
