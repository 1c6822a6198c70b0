import pickle

import numpy as np
import pandas as pd
import pytest

from skecg import FiducialTable, FiducialTables, Recording

NAN = np.nan
POINTS = {
    "p_on": [10, 300, NAN],
    "p_peak": [30, 320, NAN],
    "p_off": [60, 345, NAN],
    "qrs_on": [90, NAN, 346],
    "r_peak": [110, NAN, 366],
    "qrs_off": [135, NAN, 396],
    "t_off": [290, NAN, 526],
}
RECORDING = Recording(np.zeros(600), 500, name="a")


def test_intervals():
    intervals = FiducialTable.from_points(POINTS, RECORDING).intervals()
    np.testing.assert_allclose(
        intervals[["rr", "pr", "p", "qrs", "qt", "qtc_bazett", "qtc_fridericia"]],
        [
            [NAN, 160, 100, 90, 400, NAN, NAN],
            [NAN, NAN, 90, NAN, NAN, NAN, NAN],
            [512, NAN, NAN, 100, 360, 360 / 0.512**0.5, 450],
        ],
    )


@pytest.mark.parametrize("break_", [{"gaps": [(250, 260)]}, {"marked": [(0, 250), (280, 600)]}])
def test_no_rr_where_a_beat_may_be_missing(break_):
    table = FiducialTable.from_points({"r_peak": [100, 200, 300, 400]}, fs=100, **break_)
    np.testing.assert_array_equal(table.intervals()["rr"], [NAN, 1000, NAN, 1000])


def test_what_it_knows_survives_pandas():
    table = FiducialTable.from_points(POINTS, RECORDING, lead=0, marked=[(5, 550)])
    for other in (table.iloc[1:], table.dropna(subset="r_peak"), pickle.loads(pickle.dumps(table))):
        assert isinstance(other, FiducialTable)
        assert (other.recording.name, other.lead, other.marked.tolist()) == ("a", 0, [[5, 550]])


def test_errors():
    with pytest.raises(ValueError, match="no sampling rate"):
        FiducialTable.from_points(POINTS).intervals()
    with pytest.raises(ValueError, match="None of the columns"):
        FiducialTable.from_points({"R": [1]})


def test_tables():
    tables = FiducialTables(
        [FiducialTable.from_points(POINTS, RECORDING), FiducialTable.from_points(POINTS, fs=500)]
    )
    assert repr(tables[:1]) == "FiducialTables(1 recordings, 3 beats)"
    assert np.asarray(tables).shape == (2,)
    assert np.asarray(tables)[1] is tables[1]
    frame = tables.to_frame()
    assert frame["recording"].tolist() == ["a"] * 3 + [1] * 3
    assert frame["beat"].tolist() == [0, 1, 2] * 2
    assert frame["r_peak"].tolist() == [110, pd.NA, 366] * 2


def test_points_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="one number a beat"):
        FiducialTable.from_points({"r_peak": [100, 350], "t_off": [190]}, fs=250)
