import numpy as np
import pytest

from skecg import FiducialTable
from skecg.datasets import make_ecg
from skecg.fiducials import BOUNDARIES
from skecg.plot import plot_bland_altman
from skecg.points import RANGES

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


def bars(ax, label):
    (drawn,) = [each for each in ax.collections if each.get_label() == label]
    return [(p.vertices[:, 0].min(), p.vertices[:, 0].max()) for p in drawn.get_paths()]


def test_gaps_are_drawn_with_their_causes():
    table = TRUTH.iloc[:2]
    table.attrs.update(gaps=[[1500, 2000], [4500, 6000], [7000, 7100]])
    table.attrs.update(gap_causes=["noise", "fibrillation", "flat"])
    ax = table.plot()
    assert bars(ax, "gap") == [(3, 4), (9, 10)]
    assert [text.get_text() for text in ax.texts] == ["noise", "fibrillation"]


def test_labels_ranges_and_overlapping_waves_are_drawn():
    columns = {
        "p_on": [None, 650, 1100], "p_off": [None, 700, 1150], "r_peak": [500, 900, None],
        "t_on": [600, None, None], "t_off": [720, None, None],
        "t_off_low": [700, None, None], "t_off_high": [750, None, None],
        "beat_type": ["N", "S", None], "rhythm": ["af", "af", None],
        "af_probability": [0.0, 1.0, np.nan],
    }  # fmt: skip
    ax = FiducialTable.from_points(columns, RECORDING, positions=RANGES).plot(start=0)
    np.testing.assert_allclose(bars(ax, "P"), [(1.3, 1.4), (2.2, 2.3)])
    np.testing.assert_allclose(bars(ax, "T") + bars(ax, "range"), [(1.2, 1.44), (1.4, 1.5)])
    written = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert written == pytest.approx({"N": 1, "S": 1.8, "AF": 1.4}, abs=0.002)
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [(1, 0.91), (1.8, 1)])
