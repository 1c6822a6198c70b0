import numpy as np
import pytest

from skecg import FiducialTable
from skecg.datasets import make_ecg
from skecg.fiducials import BOUNDARIES
from skecg.plot import plot_bland_altman

RECORDING, TRUTH = make_ecg(20, fs=500, random_state=0)


def test_waves_are_shaded_where_they_are():
    ax = TRUTH.plot(start=4, duration=3)
    assert ax.get_xlim() == (4, 7)
    assert ax.get_xlabel() == "Time (s)"
    shown = TRUTH[TRUTH["qrs_off"].between(2000, 3500)]
    spans = [
        (p.vertices[:, 0].min(), p.vertices[:, 0].max()) for p in ax.collections[1].get_paths()
    ]
    np.testing.assert_allclose(spans, shown[["qrs_on", "qrs_off"]].to_numpy(float) / 500)


def test_peaks_alone_beside_a_reference():
    peaks = TRUTH.assign(**dict.fromkeys(BOUNDARIES, np.nan))
    ax = peaks.plot(TRUTH.iloc[10:])
    assert ax.get_xlim()[0] == pytest.approx(TRUTH["p_on"][10] / 500 - 0.5, abs=0.003)
    assert len(ax.collections) == 3
    assert [text.get_text() for text in ax.get_legend().texts] == ["P", "QRS", "T", "reference"]
    with pytest.raises(ValueError, match="finds boundaries"):
        plot_bland_altman(TRUTH, peaks)


def test_an_empty_table_still_shows_its_trace():
    assert len(TRUTH.iloc[:0].plot().lines[0].get_xdata()) == 5000


def test_errors():
    with pytest.raises(ValueError, match="no signal"):
        FiducialTable.from_points({"r_peak": [1]}, fs=250).plot()
    with pytest.raises(ValueError, match="from 0 to 20"):
        TRUTH.plot(start=30)


def test_bland_altman_pairs_beats_by_time():
    later = TRUTH.iloc[3:11].assign(t_off=lambda t: t["t_off"] + np.tile([4, 6], 4))
    ax = plot_bland_altman([TRUTH], [later], "qt")
    limit = 1.96 * np.std([8, 12] * 4, ddof=1)
    np.testing.assert_allclose(
        [line.get_ydata()[0] for line in ax.lines], [10, 10 - limit, 10 + limit]
    )
