"""WFDB, EDF, NumPy and MATLAB files, written by their own libraries."""

import edfio
import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from skecg import SignalWarning
from skecg.engine.inputs import as_source
from skecg.io import find_recordings, open_recording, read_recording

DIGITAL = np.random.default_rng(0).integers(-100, 100, (1001, 3))
SIGNAL = DIGITAL.T / 100


def write_wfdb(folder, name="rec", fmt="16", digital=DIGITAL, names=("I", "II", "V1")):
    n = len(names)
    wfdb.wrsamp(
        name, 360, ["mV"] * n, list(names), d_signal=digital, fmt=[fmt] * n,
        adc_gain=[200.0] * n, baseline=[7] * n, write_dir=str(folder),
    )  # fmt: skip
    return folder / name


def assert_pieces_match(recording, whole):
    assert_allclose(recording.read(), whole, atol=1e-12)
    for start, stop in [(0, 1), (1, 2), (333, 778), (-3, None), (900, 10**6), (5, 5)]:
        assert_allclose(
            recording.read(start, stop, [-1, 0]), whole[[-1, 0], start:stop], atol=1e-12
        )


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("fmt", "bits"),
    [("16", 16), ("212", 12), ("80", 8), ("24", 24), ("32", 32),
     ("508", 8), ("516", 16), ("524", 24)],
)  # fmt: skip
def test_wfdb_formats_agree_with_the_wfdb_package(tmp_path, fmt, bits):
    digital = DIGITAL.copy()
    digital[400, 0] = -(2 ** (bits - 1))
    path = write_wfdb(tmp_path, fmt=fmt, digital=digital)
    expected = wfdb.read_record(path, layout="uniform").signals.values.T
    assert np.isnan(expected[0, 400])
    assert_pieces_match(open_recording(path), expected)


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_wfdb_record_by_any_of_its_names(tmp_path, ending):
    recording = read_recording(f"{write_wfdb(tmp_path)}{ending}")
    assert (recording.name, recording.fs, recording.leads) == ("rec", 360, ("I", "II", "V1"))


def test_wfdb_header_may_omit_length_and_rate(tmp_path):
    path = write_wfdb(tmp_path)
    edit(path.with_suffix(".hea"), b" 360 1001", b"")
    assert read_recording(path, fs=128).n_times == 1001
    with pytest.raises(ValueError, match="--fs"):
        read_recording(path)


def test_wfdb_ecg_keeps_its_own_rate_beside_other_signals(tmp_path):
    (tmp_path / "r.hea").write_text(
        "r 2 125 1001\nr.dat 16 1/mmHg 16 0 0 0 0 ABP\nr.dat 16x2 100 16 0 0 0 0 II\n"
    )
    DIGITAL.astype("<i2").tofile(tmp_path / "r.dat")
    recording = open_recording(tmp_path / "r")
    assert (recording.fs, recording.leads) == (250, ("II",))
    assert_pieces_match(recording, DIGITAL[:, 1:].reshape(1, -1) / 100)
    assert read_recording(tmp_path / "r", channels="abp").fs == 125
    with pytest.raises(ValueError, match="different sampling rates"):
        read_recording(tmp_path / "r", channels=[0, 1])


def test_wfdb_segments(tmp_path):
    write_wfdb(tmp_path, "a", digital=DIGITAL[:400])
    write_wfdb(tmp_path, "b", "212", DIGITAL[400:])
    write_wfdb(tmp_path, "c", digital=DIGITAL[400:, :2], names=("V1", "I"))
    (tmp_path / "fixed.hea").write_text("fixed/2 3 360 1001\na 400\nb 601\n")
    (tmp_path / "varied.hea").write_text("varied/4 3 360 1051\nlayout 0\na 400\n~ 50\nc 601\n")
    lines = [f"~ 16 200/mV 16 0 0 0 0 {name}\n" for name in ("I", "II", "V1")]
    (tmp_path / "layout.hea").write_text("layout 3 360 0\n" + "".join(lines))
    assert [path.name for path in find_recordings(tmp_path)] == ["fixed.hea", "varied.hea"]
    for name in ("fixed", "varied"):
        expected = wfdb.read_record(tmp_path / name, layout="uniform").signals.values.T
        assert_pieces_match(open_recording(tmp_path / name), expected)
    edit(tmp_path / "fixed.hea", b"a 400", b"a 399")
    with pytest.raises(ValueError, match=r"a\.hea differs"):
        open_recording(tmp_path / "fixed")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"1001", b"1002", "rec.dat is truncated"),
        (b"1001", b"99999999999999", "limit"),
        (b"rec 3", b"rec 4", "announces 4 signals but lists 3"),
        (b"360", b"3b0", "not a valid WFDB header"),
        (b"360", b"0", "sampling rate"),
        (b"360", b"1e9", "at most 100000"),
        (b"rec.dat", b"../rec.dat", "not a valid WFDB header"),
        (b"rec.dat", b"other.dat", "other.dat is missing"),
        (b"rec.dat 16", b"rec.dat 212", "different formats"),
    ],
)
def test_wfdb_mismatches_are_refused_on_opening(tmp_path, old, new, message):
    header = write_wfdb(tmp_path).with_suffix(".hea")
    edit(header, old, new)
    with pytest.raises((ValueError, OSError), match=rf"rec\.hea.*{message}"):
        open_recording(header)


@pytest.mark.parametrize(("fmt", "stored"), [("61", ">i2"), ("160", "<u2")])
def test_wfdb_formats_that_the_wfdb_package_only_reads(tmp_path, fmt, stored):
    (DIGITAL + 2**15 * (fmt == "160")).astype(stored).tofile(tmp_path / "rec.dat")
    lines = [f"rec.dat {fmt} 100 16 0 0 0 0 {name}\n" for name in ("I", "II", "V1")]
    (tmp_path / "rec.hea").write_text("rec 3 360 1001\n" + "".join(lines))
    assert_allclose(wfdb.read_record(tmp_path / "rec", layout="uniform").signals.values.T, SIGNAL)
    assert_pieces_match(open_recording(tmp_path / "rec"), SIGNAL)


@pytest.mark.parametrize("fmt", ["16", "212", "80", "24", "516"])
@pytest.mark.parametrize("extra", ["Age: 61\n\n", "rec.dat 16 200 16 0 0 0 0 V2\n", "\x1a"])
def test_wfdb_header_with_extra_lines(tmp_path, fmt, extra):
    header = write_wfdb(tmp_path, fmt=fmt).with_suffix(".hea")
    header.write_text("# a title\n\n" + header.read_text() + extra)
    assert_allclose(read_recording(header).signal, (DIGITAL.T - 7) / 200)


@pytest.mark.parametrize("length", [" 1001", ""])
def test_wfdb_format_8_sums_its_differences_from_the_start(tmp_path, length):
    (DIGITAL // 2).astype("i1").tofile(tmp_path / "rec.dat")
    lines = [f"rec.dat 8 100 8 0 5 0 0 {name}\n" for name in ("I", "II", "V1")]
    (tmp_path / "rec.hea").write_text(f"rec 3 360{length}\n" + "".join(lines))
    assert_pieces_match(open_recording(tmp_path / "rec"), (5 + (DIGITAL // 2).cumsum(0)).T / 100)


def test_wfdb_skew_is_taken_out(tmp_path):
    header = write_wfdb(tmp_path).with_suffix(".hea")
    edit(header, b"rec.dat 16 ", b"rec.dat 16:3 ")
    expected = (DIGITAL.T - 7) / 200
    expected[0] = np.append(expected[0, 3:], [np.nan] * 3)
    assert_pieces_match(open_recording(header), expected)


@pytest.mark.parametrize(("name", "encoding"), [("rec", "json"), ("rec.wfdb", "classic")])
def test_wfdb_json_headers_and_archives_get_advice_that_works(tmp_path, name, encoding):
    record = wfdb.read_record(write_wfdb(tmp_path, "classic"), layout="uniform")
    wfdb.write_record(tmp_path / name, record, header_encoding=encoding)
    with pytest.raises(ValueError, match=r"(JSON|archive)\. Read it with wfdb\.read_record"):
        read_recording(tmp_path / name)
    recording = as_source(wfdb.read_record(tmp_path / name, layout="uniform"), None)
    assert_allclose(recording.signal, (DIGITAL.T - 7) / 200)


def test_wfdb_signal_file_that_is_missing_but_not_needed(tmp_path):
    header = write_wfdb(tmp_path).with_suffix(".hea")
    edit(header, b"rec 3", b"rec 5")
    further = "rec.bp 16 200 16 0 0 0 0 ABP\nrec.xyz 16 200 16 0 0 0 0 vx\n"
    header.write_text(header.read_text() + further)
    assert read_recording(header, channels=["I", "V1"]).leads == ("I", "V1")
    with pytest.warns(SignalWarning, match=r"without vx, because rec\.xyz is missing"):
        assert_allclose(read_recording(header).signal, (DIGITAL.T - 7) / 200)
    with pytest.raises(FileNotFoundError, match=r"rec\.bp is missing"):
        read_recording(header, channels="ABP")


def write_edf(path, labels=("EEG Fpz", "ECG I", "EKG2", "ECG slow")):
    bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    rates = (100, 250, 250, 50)
    signals = [
        signal(SIGNAL[i % 3, : 4 * fs], fs, label=label, physical_range=(-2, 3))
        for i, (label, fs) in enumerate(zip(labels, rates, strict=True))
    ]
    file(signals, annotations=[edfio.EdfAnnotation(1, None, "note")]).write(path)
    return np.stack([signals[1].data, signals[2].data])


@pytest.mark.parametrize("name", ["night.edf", "night.bdf"])
def test_edf_gives_the_ecg_channels_at_their_own_rate(tmp_path, name):
    expected = write_edf(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert (recording.fs, recording.leads) == (250, ("ECG I", "EKG2"))
    assert_pieces_match(recording, expected)
    assert read_recording(tmp_path / name, channels="ECG slow").fs == 50


def test_edf_without_an_ecg_lists_its_channels(tmp_path):
    write_edf(tmp_path / "a.edf", ["EEG Fpz", "EOG", "Resp", "SpO2"])
    with pytest.raises(ValueError, match=r"'EOG'.*channels="):
        read_recording(tmp_path / "a.edf")


def test_interrupted_edf_keeps_its_pauses(tmp_path):
    expected = write_edf(path := tmp_path / "a.edf")
    edit(path, b"EDF+C", b"EDF+D")
    edit(path, b"+3\x14\x14", b"+5\x14\x14")
    paused = np.insert(expected, [750] * 500, np.nan, axis=1)
    assert_pieces_match(open_recording(path), paused)


@pytest.mark.parametrize("size", [3, 255, 700, 2000])
def test_truncated_edf(tmp_path, size):
    write_edf(path := tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(ValueError, match=r"a\.edf: .*truncated"):
        open_recording(path)


@pytest.mark.parametrize(
    ("announced", "cut", "records", "message"),
    [
        (b"4 ", 1, 3, "truncated"),
        (b"9 ", 0, 4, "truncated"),
        (b"2 ", 0, 4, "longer than its header"),
        (b"-1", 1, 3, "cut short"),
    ],
)
def test_edf_of_another_length_gives_its_whole_records(tmp_path, announced, cut, records, message):
    expected = write_edf(path := tmp_path / "a.edf")
    data = path.read_bytes()
    path.write_bytes(data[:236] + announced + data[238 : len(data) - cut])
    with pytest.warns(SignalWarning, match=message) as caught:
        assert_pieces_match(open_recording(path), expected[:, : 250 * records])
    assert len(caught) == 1


@pytest.mark.parametrize("stored", [DIGITAL, DIGITAL.T, DIGITAL.T[None].astype(">f4")])
def test_npy_takes_the_longer_axis_as_time(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert_pieces_match(open_recording(tmp_path / "a.npy", fs=250), DIGITAL.T)


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (np.array([{}, {}]), "Python objects"),
        (np.zeros(9, complex), "real numbers"),
        (np.zeros((2, 3, 9)), "one recording a file"),
        (np.zeros((300, 400), np.int8), "limit is 256"),
        (np.zeros(0), "no samples"),
    ],
)
def test_npy_that_is_no_recording(tmp_path, stored, message):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(ValueError, match=message):
        read_recording(tmp_path / "a.npy", fs=250)


def test_npy_header_that_claims_too_much(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="truncated"):
        read_recording(tmp_path / "a.npy", fs=250)


@pytest.mark.parametrize(
    ("variables", "leads"),
    [
        ({"val": SIGNAL, "Fs": 360}, None),
        ({"anything": SIGNAL.T, "t": np.arange(1001) / 360}, None),
        ({"ECG": {"data": SIGNAL, "sampling_rate": 360, "age": 61}}, None),
        (
            {"ecg": SIGNAL, "peaks": [1, 2], "fs": 360, "leads": ["I", "II", "V1"]},
            ("I", "II", "V1"),
        ),
        ({"I": SIGNAL[0], "II": SIGNAL[1], "V1": SIGNAL[2], "fs": 360}, ("I", "II", "V1")),
    ],
)
def test_mat(tmp_path, variables, leads):
    savemat(tmp_path / "a.mat", variables, do_compression=leads is None)
    recording = read_recording(tmp_path / "a.mat")
    assert (recording.fs, recording.leads) == (360, leads)
    assert_array_equal(recording.signal, SIGNAL)


def test_mat_that_is_ambiguous_or_truncated(tmp_path):
    savemat(path := tmp_path / "a.mat", {"raw": SIGNAL[0], "clean": SIGNAL[1], "fs": 360})
    with pytest.raises(ValueError, match=r"raw, clean.*channels="):
        read_recording(path)
    assert_array_equal(read_recording(path, channels="clean").signal, SIGNAL[1])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="truncated"):
        read_recording(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    with pytest.raises(ValueError, match=r"damaged MATLAB 7.3"):
        read_recording(path)


@pytest.mark.parametrize(("at", "byte"), [(176, 57), (176, 14), (145, 8), (163, 127)])
def test_mat_with_a_wrong_type_or_size_does_not_reach_scipy(tmp_path, at, byte):
    savemat(path := tmp_path / "a.mat", {"val": SIGNAL, "fs": 360})
    data = bytearray(path.read_bytes())
    data[at] = byte
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"it is truncated or damaged\.$"):
        read_recording(path)


def test_mat_beside_a_header_is_a_wfdb_record(tmp_path):
    savemat(tmp_path / "A1.mat", {"val": DIGITAL.T.astype(np.int16)}, format="4")
    lines = [f"A1.mat 16+24 100/mV 16 0 0 0 0 {name}\n" for name in ("I", "II", "III")]
    (tmp_path / "A1.hea").write_text("A1 3 500 1001 05-Feb-2020 11:39:16\n" + "".join(lines))
    assert list(find_recordings(tmp_path)) == [tmp_path / "A1.hea"]
    assert_array_equal(read_recording(tmp_path / "A1.mat").signal, SIGNAL)


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name", ["qtdb/sel100", "qtdb/sel30", "ludb/data/1", "afpdb/n01", "nstdb/em"]
)
def test_real_records_agree_with_the_wfdb_package(data_home, name):
    expected = wfdb.read_record(data_home / name, layout="uniform")
    recording = open_recording(data_home / name)
    assert recording.fs == expected.metadata.fs
    assert list(recording.leads) == [signal.name for signal in expected.metadata.signals]
    assert_pieces_match(recording, expected.signals.values.T)
