import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skecg import SignalWarning
from skecg.io import read_recording
from skecg.io.readers.text import reader as _text

N = 300
A, B = np.round(np.random.default_rng(0).normal(0, 0.5, (2, N)), 3)
T = np.arange(N) / 250


def rows(template, times=T):
    cells = enumerate(zip(times, A, B, strict=True))
    return "".join(
        template.format(i=i, t=t, ms=1000 * t, a=a, b=b) + "\n" for i, (t, a, b) in cells
    )


def commas(text):
    return text.replace(".", ",")


PLAIN = "time,I,II\n" + rows("{t:.3f},{a},{b}")
BODY = rows("{t:.3f},{a},{b}")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "ecg.csv"
        path.write_bytes(text.encode(encoding))
        return read_recording(path, **options)

    return read


TWO_LEADS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "double spaced": PLAIN.replace("\n", "\r\r\n"),
    "no final newline": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "padded": PLAIN.replace(",", " ,\t"),
    "aligned": "Time (s)   I   II\n" + rows("  {t:8.3f} {a:8} {b:8}"),
    "decimal commas": commas(PLAIN.replace(",", ";")),
    "spaces and decimal commas": commas(PLAIN.replace(",", " ")),
    "quoted decimal commas": "time,I,II\n"
    + commas(rows('"{t:.3f}";"{a}";"{b}"')).replace(";", ","),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Resting ECG, 2 leads\n2024\n\n" + PLAIN,
    "padded title": "Resting ECG,,\n,,\n" + PLAIN + ",,\n,,\n",
    "comments": "# by a device\n# 1,2,3\n" + PLAIN.replace("\n0.400", "\n# pause\n0.400"),
    "commented header": "# " + PLAIN,
    "units row": "time,I,II\nms,mV,mV\n" + rows("{ms:.0f},{a},{b}"),
    "units in names": "Time [ms],I (mV),II [µV]\n" + rows("{ms:.0f},{a},{b}"),
    "ms without unit": "timestamp,I,II\n" + rows("{ms:.0f},{a},{b}"),
    "epoch": "time,I,II\n" + rows("{t:.3f},{a},{b}", T + 1.7e9),
    "epoch ns": "time,I,II\n" + rows("{t:.0f},{a},{b}", (T + 1.7e9) * 1e9),
    "iso": "when,I,II\n" + rows("2024-03-01T10:00:{t:06.3f}+01:00,{a},{b}"),
    "local date": "Zeit;I;II\n" + rows("01.02.2024 10:00:{t:06.3f};{a};{b}"),
    "stamps and notes": "time\tI\tII\tnote\n"
    + rows("2024-03-01 10:00:{t:06.3f}\t{a}\t{b}\tat rest"),
    "full-width digits": PLAIN.replace("0.000", "０．０００"),
    "date and time": "date time I II\n" + rows("01/02/2024 10:00:{t:06.3f} {a} {b}"),
    "rdsamp": "'Elapsed time','I','II'\n'hh:mm:ss.mmm','mV','mV'\n" + rows("'0:{t:06.3f}',{a},{b}"),
    "time last": "I,II,t\n" + rows("{a},{b},{t:.3f}"),
    "index": ",time,I,II\n" + rows("{i},{t:.3f},{a},{b}"),
    "r row names": '"time","I","II"\n' + rows('"{i}",{t:.3f},{a},{b}'),
    "other columns": "id,time,I,resp,II,note\n" + rows("p1,{t:.3f},{a},1,{b},ok"),
    "sparse columns": "time,I,II,hr\n" + BODY.replace("\n0.400", ",61\n0.400"),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "blank rows": PLAIN.replace("\n0.400", "\n\n,,\n0.400"),
    "footer": PLAIN + "\nEnd of export\nmean,0.1,0.2\n",
    "typographic minus": PLAIN.replace("-", "−"),
    "rate column": "I,II,fs\n" + rows("{a},{b},250"),
    "rate in preamble": "Heart rate,61\nMains frequency: 50 Hz\nfs,250\nI,II\n" + rows("{a},{b}"),
    "period in preamble": "# Sampling interval: 4 ms\nI,II\n" + rows("{a},{b}"),
    "a lead a line": "fs=250\n" + "\n".join(",".join(map(str, r)) for r in (["I", *A], ["II", *B])),
}


@pytest.mark.parametrize("form", TWO_LEADS)
def test_forms_of_one_table_read_alike(read, form):
    recording = read(TWO_LEADS[form])
    assert (recording.fs, recording.leads) == (250, ("I", "II"))
    assert_array_equal(recording.signal, [A, B])


@pytest.mark.parametrize("form", TWO_LEADS)
def test_block_seams_change_nothing(read, form, monkeypatch):
    monkeypatch.setattr(_text, "_BLOCK_CHARS", 200)
    monkeypatch.setattr(_text, "_HEAD_LINES", 40)
    assert_array_equal(read(TWO_LEADS[form]).signal, [A, B])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    recording = read("t,Dérivation (µV)\n" + rows("{t:.3f},{a}"), encoding)
    assert recording.leads == ("Dérivation",)
    assert_array_equal(recording.signal, A)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rows("{a}"), A),
        ("ecg\n" + rows("{a}"), A),
        (commas(rows("{a}")), A),
        ("ECG\nmV\n" + commas(rows("{a}")), A),
        (rows("{a},{b}"), [A, B]),
        (rows("{a:.3e} {b:.3e}"), [A, B]),
        (rows("{i},{a}"), A),
        (rows("{t:.3f},{a}"), A),
        ("sample,value\n" + rows("{i},{a}"), A),
        ("Resting ECG\nHeart rate\t72\n" + rows("{a}"), A),
        ("\n".join(",".join(map(str, row)) for row in (range(N), A, B)), [A, B]),
        ("sample\n" + rows("{a}"), A),
        (",".join(map(str, A)), A),
        (pd.DataFrame(np.c_[A, B]).to_csv(), [A, B]),
        (pd.DataFrame(np.c_[A, B]).to_csv(index=False), [A, B]),
        ("".join(f"{900 + i % 37},{950 + i % 41}\n" for i in range(N)),
         [900 + np.arange(N) % 37, 950 + np.arange(N) % 41]),
        ("ecg;\n1.234,5;\n-12,25;\n1 000,5;\n", [1234.5, -12.25, 1000.5]),
    ],
    ids=range(17),
)  # fmt: skip
def test_files_without_names_or_rate(read, text, expected):
    assert_array_equal(read(text, fs=250).signal, expected)


@pytest.mark.parametrize("local", [str, commas])
def test_watch_export(read, local):
    rate = local('"512.414 hertz"')
    preamble = f'Name,Ann\nDate of Birth,"Jan 1, 1970"\nVersion,2\nSample Rate,{rate}\n,\n,\n'
    recording = read(preamble + "Lead,Lead I\nUnit,µV\n\n" + local(rows("{a}")))
    assert (recording.fs, recording.leads) == (512.414, ("Lead I",))
    assert_array_equal(recording.signal, A)


def test_one_stray_byte_does_not_garble_the_names(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"# \xe9\n" + ("ecg (µV)\n" + rows("{a}")).encode())
    assert read_recording(tmp_path / "a.csv", fs=250).leads == ("ecg",)


def test_device_clock_is_preferred_to_the_phones(read):
    lines = [f"2024-03-01T10:00:0{i // 73}.000;{7692308 * i};{a}\n" for i, a in enumerate(A)]
    recording = read("Phone timestamp;sensor timestamp [ns];ecg [uV]\n" + "".join(lines))
    assert recording.fs == pytest.approx(130)
    assert_array_equal(recording.signal, A)


@pytest.mark.parametrize("fs", [100, 128, 256, 257.5, 360, 750, 1000, 1024, 2000])
@pytest.mark.parametrize("digits", [3, 6])
def test_rounded_times_give_the_exact_rate(read, fs, digits):
    recording = read("time,ecg\n" + "".join(f"{i / fs:.{digits}f},{i % 7}\n" for i in range(4000)))
    assert (recording.fs, recording.n_times) == (fs, 4000)


@pytest.mark.parametrize("fs", [100, 250, 360, 1000])
@pytest.mark.parametrize("lost", [1, 90])
def test_missing_rows_become_a_gap(read, fs, lost):
    kept = np.delete(np.arange(2000), np.arange(700, 700 + lost))
    recording = read("time,ecg\n" + "".join(f"{i / fs:.3f},{i % 7}\n" for i in kept))
    assert recording.fs == fs
    assert_array_equal(np.flatnonzero(np.isfinite(recording.signal)), kept)
    assert_array_equal(recording.signal[kept], kept % 7)


def test_pauses_need_not_be_whole_samples(read):
    times = T + 1.0018 * (np.arange(N) // 100)
    recording = read("time,ecg\n" + rows("{t:.4f},{a}", times))
    assert (recording.fs, recording.n_times) == (250, N + 500)


def test_time_of_day_runs_through_midnight(read):
    stamps = pd.date_range("2024-01-01 23:59:59.5", periods=N, freq="4ms")
    lines = [f"{s:%I:%M:%S.%f %p},{a}\n" for s, a in zip(stamps, A, strict=True)]
    recording = read("time,ecg\n" + "".join(lines))
    assert (recording.fs, recording.n_times) == (250, N)


def test_jitter_warns_and_uneven_times_need_a_rate(read):
    jitter = np.sort(T + np.random.default_rng(1).uniform(0, 0.01, N))
    with pytest.warns(SignalWarning, match="not evenly spaced"):
        assert read("time,ecg\n" + rows("{t:.5f},{a}", jitter)).fs == pytest.approx(250, rel=0.01)
    two_rates = "time,ecg\n" + rows("{t:.4f},{a}", np.maximum(T, 1.4 * T - 0.24))
    with pytest.raises(ValueError, match=r"not evenly spaced.*--fs"):
        read(two_rates)


@pytest.mark.parametrize("empty", ["", "NaN", "NA", "#N/A", "null", '""'])
def test_empty_cells_are_gaps(read, empty):
    text = f"I,II\n{empty},{empty}\n1.5,2\n{empty},3\n{empty},{empty}\n4.5,5\n"
    expected = [[np.nan, 1.5, np.nan, np.nan, 4.5], [np.nan, 2, 3, np.nan, 5]]
    assert_array_equal(read(text, fs=250).signal, expected)


def test_a_blank_line_in_one_column_is_reported(read):
    with pytest.warns(SignalWarning, match="blank line.* line 4"):
        assert read("ecg\n1\n2\n\n3\n4\n", fs=250).n_times == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,ecg\n", "no rows of numbers"),
        ("PK\x03\x04\0\0" + "x" * 50, "not a text file"),
        (PLAIN[: PLAIN.rindex(",")], "line 301 has 2 cell.*truncated"),
        (PLAIN.replace("\n0.400,", "\n0.400,1,"), "line 102 has 4 cell"),
        (PLAIN.replace("\n0.400,", "\n0.400,x"), "line 102 has 'x"),
        (PLAIN.replace("\n0.000,", "\n0.000,x"), "line 2 has 'x"),
        (PLAIN.replace("\n0.400,", "\n,"), "line 102 has samples but no time"),
        (PLAIN + PLAIN, "line 302 has 'time"),
        (PLAIN.replace("\n0.000,", "\nabout 0,"), "line 2 has 'about 0"),
        (PLAIN.replace("\n0.000,", "\n#REF!,"), "line 2 has '#REF!"),
        ("ecg\n1\n#DIV/0!\n2\n3\n", "line 3 has '#DIV/0!"),
        ("ecg\nabout 1\n2\n3\n4\n", "line 2 has 'about 1"),
        (PLAIN + BODY, "backwards at line 302"),
        (PLAIN + "1e9,1,1\n", "jump"),
        (PLAIN + "36000,1,1\n", "jump over 8,999,700 samples"),
        (commas(PLAIN), "3 names, but its rows have 6"),
        ("fs: 500 Hz\n" + PLAIN, "500 Hz, but its times give 250"),
        ("ecg;\n998;\n1.002;\n", "line 3.*decimals or thousands"),
        ("ecg;\n0,5;\n0.25;\n", "line 3.*decimal mark"),
        ("12,5\n13,5\n12,0\n", "decimal comma, or two numbers"),
        ("Resting ECG\n" + "".join(f"{990 + i % 13},{1001 + i}\n" for i in range(40)), "or two"),
        ("time,resp\n" + rows("{t:.3f},{a}"), "'resp'.*channels="),
        ("qrs_on,r_peak\n1,2\n3,4\n", "read_table"),
        ("ecg\n" + rows("{a}"), "fs=.*--fs"),
        ("time,ecg\n" + rows("{i},{a}"), "fs=.*--fs"),
        ("Heart rate: 100\nFilter 150 Hz\necg\n" + rows("{a}"), "fs=.*--fs"),
        ("fs=250\nfs=500\necg\n" + rows("{a}"), "several rates"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=r"ecg\.csv: .*" + message):
        read(text)


def test_channels_choose_any_column(read):
    text = "time,I,resp\n" + BODY
    assert_array_equal(read(text, channels="RESP").signal, B)
    assert read(text, channels=[1, 0]).leads == ("resp", "I")


@given(
    seed=st.integers(0, 2**16),
    n_leads=st.integers(1, 3),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    scale=st.sampled_from([1e-4, 1, 1e4]),
    index=st.booleans(),
)
def test_whatever_pandas_writes_is_read_back(tmp_path_factory, seed, n_leads, style, scale, index):
    rng = np.random.default_rng(seed)
    signal = scale * rng.normal(size=(n_leads, 80))
    signal[rng.random(signal.shape) < 0.05] = np.nan
    signal[:, -1] = scale
    path = tmp_path_factory.mktemp("text") / "ecg.txt"
    frame = pd.DataFrame(signal.T, columns=["i", "II", "aVR"][:n_leads])
    frame.to_csv(path, sep=style[0], decimal=style[1], index=index)
    assert_allclose(read_recording(path, fs=250).read(), signal, rtol=1e-15)
