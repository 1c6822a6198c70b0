import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skecg.engine import matrix
from skecg.engine.matrix import P_PEAK, R_PEAK, T_PEAK

POINTS = arrays(float, (11, 3), elements=st.one_of(st.just(np.nan), st.floats(-3, 60)))


@given(POINTS)
def test_ordering_equals_running_extremes_outwards_from_the_r_peak(points):
    expected = points.copy()
    later, earlier = expected[R_PEAK:], expected[R_PEAK::-1]
    np.maximum(later, np.fmax.accumulate(later), out=later)
    np.minimum(earlier, np.fmin.accumulate(earlier), out=earlier)
    matrix.put_in_order(points)
    np.testing.assert_array_equal(points, expected)


@given(POINTS, arrays(bool, (11, 3)))
def test_a_point_goes_with_its_peak_and_its_beat(points, seen):
    seen &= np.isfinite(points)
    has_qrs = seen[R_PEAK]
    p_stays, t_stays = seen[P_PEAK] & (has_qrs | np.isnan(points[R_PEAK])), seen[T_PEAK] & has_qrs
    expected = np.where(seen & np.repeat([p_stays, has_qrs, t_stays], [3, 5, 3], 0), points, np.nan)
    matrix.blank_unseen(points, seen)
    np.testing.assert_array_equal(points, expected)


@given(POINTS)
def test_positions_become_the_nearest_samples_inside_the_recording(points):
    expected = np.rint(1.44 * points).clip(0, 71)
    matrix.to_samples(points, np.zeros(50), np.zeros(72), 1.44, 2)
    np.testing.assert_array_equal(points, expected)


def test_only_the_peaks_of_the_qrs_snap_to_an_extremum():
    native, points = -((np.arange(100.0) - 41) ** 2), np.full((11, 1), 20.0)
    matrix.to_samples(points, native[::2].copy(), native, 2.0, 2)
    assert points.ravel().tolist() == [40] * 4 + [41] * 3 + [40] * 4
