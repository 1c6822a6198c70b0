"""The parts that all delineators share, each against a case worked by hand."""

import gc
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks
from sklearn.base import clone

import skecg
from skecg import FiducialTable
from skecg.datasets import make_ecg
from skecg.engine import beats, chunks, storage
from skecg.engine import examples as training
from skecg.engine.fusion import fuse_leads
from skecg.engine.gaps import Gap, join_gaps
from skecg.fiducials import POINTS
from skecg.preprocessing import prepare_lead

RECORDING, TRUTH = make_ecg(10, random_state=0)


def rows(r_peaks, **others):
    columns = dict.fromkeys(POINTS, np.nan) | {"r_peak": r_peaks, "quality": 1.0} | others
    return {name: np.broadcast_to(v, len(r_peaks)).astype(float) for name, v in columns.items()}


@given(st.integers(0, 199), st.integers(-3, 3))
def test_a_seam_loses_and_doubles_nothing(phase, disagreement):
    r = np.arange(phase, 6000, 200)
    plan = [chunks.Chunk(0, 3000), chunks.Chunk(3000, 6000)]
    for offset in (0, 3000 - r[15]):  # and with a beat on the very border
        parts = [rows(r[:26] + offset), rows(r[4:] + offset + disagreement)]
        np.testing.assert_allclose(
            chunks.join_chunks(parts, plan, 250)["r_peak"], r + offset, atol=3
        )


@given(st.integers(0, 199), st.booleans())
def test_a_seam_keeps_a_p_wave_that_only_one_chunk_gives_to_its_beat(phase, first_is_lone):
    r = np.arange(phase + 200, 6000, 200)
    conducted = rows(r, p_peak=r - 130)
    lone = beats.in_time_order(beats.concatenate([rows(r), rows(r * np.nan, p_peak=r - 130)]))
    plan = [chunks.Chunk(0, 3000), chunks.Chunk(3000, 6000)]
    joined = chunks.join_chunks([lone, conducted][:: 1 if first_is_lone else -1], plan, 250)
    for point in ("p_peak", "r_peak"):
        assert joined[point][np.isfinite(joined[point])].tolist() == conducted[point].tolist()


def test_lone_and_early_p_waves_are_kept_in_order():
    r = TRUTH["r_peak"].dropna().to_numpy(float)[1:-1]
    conducted = rows(r, p_on=r - 150, p_peak=r - 135, p_off=r - 120, t_peak=r + 70, t_off=r + 100)
    lone = rows(r * np.nan, p_on=r - 8, p_peak=r + 0.2, p_off=r + 9)  # on the QRS itself
    lead = prepare_lead(RECORDING.signal, 250)
    shuffled = beats.concatenate([lone, conducted | {"r_peak": r + 0.6}])
    kept = beats.to_native(beats.keep_real(shuffled, [lead]), lead, (), snap=True)
    assert (np.diff(beats.anchors(kept)) >= 0).all()
    assert sorted(kept["p_on"]) == sorted([*(r - 150), *(r - 8)])
    assert kept["t_off"][np.isfinite(kept["r_peak"])].tolist() == (r + 100).tolist()


def test_fusion_keeps_lone_p_waves_apart_from_beats():
    lone = [
        rows([np.nan, 100, 300], p_peak=[90, np.nan, 200]),
        rows([np.nan, 130, 302], p_peak=[94, np.nan, 202]),
        rows([104, np.nan, 304], p_peak=[np.nan, 204, np.nan]),
    ]
    fused = fuse_leads(lone, [prepare_lead(RECORDING.signal[:500], 250)] * 3)
    np.testing.assert_equal(fused["r_peak"], [np.nan, 104, 302])
    np.testing.assert_equal(fused["p_peak"], [92, np.nan, 201])


def test_a_gap_across_a_seam_is_one_gap():
    parts = [
        [Gap(1, 5, "flat"), Gap(90, 100, "noise")],
        [Gap(100, 120, "noise"), Gap(120, 130, "flat")],
    ]
    assert join_gaps(parts) == [(1, 5, "flat"), (90, 120, "noise"), (120, 130, "flat")]


@given(st.lists(st.none() | st.integers(0, 50), min_size=11, max_size=11))
def test_points_never_go_backwards(values):
    before = np.array(values, dtype=float)[:, None]
    before[beats.R_PEAK] = 25
    after = before.copy()
    beats.put_in_order(after)
    assert after[beats.R_PEAK] == 25
    assert (np.isnan(after) == np.isnan(before)).all()
    assert (np.diff(after[np.isfinite(after)]) >= 0).all()


def test_fusion_takes_medians_and_votes():
    fused = fuse_leads(
        [
            rows([100, 300], t_peak=[160, 360], p_peak=[60, np.nan]),
            rows([102, 200, 302], t_peak=[170, 260, np.nan]),
            rows([110, 304], t_peak=[162, 370]),
        ],
        [prepare_lead(RECORDING.signal[:500], 250)] * 3,
    )
    assert fused["r_peak"].tolist() == [102, 302]
    assert fused["t_peak"].tolist() == [162, 365]
    assert np.isnan(fused["p_peak"]).all()


def states_at(table, samples):
    (example,) = training.make_examples(RECORDING, table, [0], 0)
    allowed = example.allowed_states()[np.array(samples, dtype=int)]
    return [{name for i, name in enumerate(training.STATES) if a >> i & 1} for a in allowed]


def test_each_mark_starts_a_state():
    marks = TRUTH.loc[3, list(training.MARKS)]
    assert states_at(TRUTH, marks) == [{s} for s in np.roll(training.STATES, -1)]
    assert states_at(TRUTH, marks - 1) == [{s} for s in training.STATES]


def test_what_is_unmarked_stays_unknown():
    partial = FiducialTable.from_points(TRUTH.drop(index=4, columns="t_on"), RECORDING)
    at = [TRUTH["t_on"][2], TRUTH["t_off"][2] + 40, TRUTH["r_peak"][4], TRUTH["t_off"][3] + 40]
    assert states_at(partial, at) == [{"st", "t_rise"}, {"tp"}, set(), set()]


def test_delineate_reads_the_model_once(monkeypatch):
    first = skecg.delineate(RECORDING.signal, 250)
    monkeypatch.setattr(storage, "read_model", None)
    assert skecg.delineate(RECORDING).equals(first)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signal": RECORDING.signal}, r"delineate\(signal, fs="),
        ({"signal": RECORDING, "fs": 500}, "contradicts"),
        ({"signal": RECORDING.signal, "fs": 0.004}, "a period"),
        ({"signal": RECORDING, "method": "best"}, "choose from hybrid"),
        ({"signal": RECORDING, "lead": [0, 1]}, "one index or name"),
    ],
)
def test_delineate_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        skecg.delineate(**arguments)


@pytest.mark.parametrize("options", [{}, {"lead": 1}, {"lead": "all"}, {"species": "dog"}])
def test_the_one_line_call_equals_the_default_estimator(options):
    x = make_ecg(12, 500, rhythm="av_block", random_state=0)[0].signal
    recording = skecg.Recording([x, np.where(np.arange(len(x)) < 900, np.nan, -x)], 500)
    ours = skecg.delineate(recording, **options)
    [theirs] = skecg.HybridHMMDelineator.shipped(**options).transform([recording])
    assert len(ours) > 5
    assert ours.equals(theirs)
    assert ours.attrs == theirs.attrs


@pytest.mark.parametrize("collecting", [True, False])
def test_a_large_batch_keeps_its_order_and_the_garbage_collector(collecting):
    x = make_ecg(40, random_state=0)[0].signal
    strips = [x[25 * i :][:1000] for i in range(300)]
    delineator = skecg.HybridHMMDelineator(fs=250, n_jobs=2).fit(strips)
    try:
        gc.enable() if collecting else gc.disable()
        tables = delineator.transform(strips)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    for table, strip in zip(tables, strips, strict=True):
        assert table.equals(skecg.delineate(strip, 250))
        np.testing.assert_array_equal(table.recording.signal, strip)


class TallestPeaks(skecg.BaseDelineator):
    """A user's method, written as the manual of 0.1.0 told them to."""

    _name = "tallest"
    _finds_boundaries = False
    _extra_columns = {"height": "float"}  # noqa: RUF012

    def __init__(self, *, least=0.6, fs=None, lead=None, n_jobs=None, verbose=0):
        self.least = least
        self.fs = fs
        self.lead = lead
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _learn(self, examples):
        return {"n_examples": np.array(len(examples))}

    def _configure(self, parameters):
        self.n_examples_ = int(parameters["n_examples"])

    def _delineate(self, lead):
        peaks = find_peaks(lead.signal, self.least, distance=50)[0]
        return {"r_peak": peaks.astype(float), "height": lead.signal[peaks]}

    def _table(self, points, recording, gaps=None):
        return super()._table(points, recording, gaps)


def test_a_subclass_written_for_the_first_release_works():
    method = clone(TallestPeaks(fs=250)).fit([RECORDING.signal], [TRUTH])
    (table,) = pickle.loads(pickle.dumps(method)).transform([RECORDING.signal])
    assert table["r_peak"].tolist() == TRUTH["r_peak"].dropna().tolist()
    assert table["height"].between(0.8, 1.2).all()
    assert set(method.get_params()) == {"least", "fs", "lead", "n_jobs", "verbose"}


def test_arrays_hold_what_the_table_holds(Delineator):
    x = RECORDING.signal.copy()
    x[1000:1200] = np.nan
    delineator, recording = Delineator.shipped(), skecg.Recording(x, 250)
    arrays, (table,) = delineator._procedure().run(recording), delineator.transform([recording])
    assert list(arrays.columns) == list(table.columns)
    assert list(arrays.positions) == [name for name in table if table[name].dtype == "Int64"]
    assert arrays.attrs(250.0).items() <= table.attrs.items()
    for name in POINTS:
        np.testing.assert_array_equal(arrays.columns[name], table.to_points()[name])
