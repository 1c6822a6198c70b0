import csv
import io
import json

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scripts import fuzz_formats
from scripts.sample_files import DEVICES, FORMS, HOSPITAL, SECRET, containers, devices, misreading
from scripts.sample_files import read as read_sample
from scripts.sample_files.sample import Sample, counts
from skecg.io.readers.text import reader

#: The delimiter of one form of each device.
DELIMITERS = {
    "BITalino": "\t", "LabChart": "\t", "Biopac": "\t", "Consensys": "\t", "OpenBCI": ",",
    "Polar": ";", "Apple Watch, en": ",", "Arduino": ",",
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    return lambda sample: read_sample(sample, tmp_path)[0]


def edited(sample, old, new, count=1):
    assert old.encode() in sample.content
    return sample._replace(content=sample.content.replace(old.encode(), new.encode(), count))


@pytest.mark.parametrize("form", [form for form in FORMS if form not in HOSPITAL])
def test_each_form_is_read_exactly(form, tmp_path):
    assert misreading(FORMS[form](1), tmp_path) == ""


@pytest.mark.parametrize(
    ("form", "parser"),
    [("AcqKnowledge", "bioread.read_headers"), ("DICOM", "pydicom.dcmread")],
)
def test_a_librarys_deprecation_is_not_blamed_on_the_file(form, parser, read, monkeypatch):
    def deprecated(*args, **kwargs):
        raise DeprecationWarning("as under -W error")

    monkeypatch.setattr(parser, deprecated)
    with pytest.raises(DeprecationWarning):
        read(FORMS[form](1))


@pytest.mark.parametrize("form", FORMS)
def test_a_short_run_of_the_fuzzer_finds_nothing(form, tmp_path):
    assert list(fuzz_formats.findings(form, 0, 3, tmp_path)) == []


@pytest.mark.parametrize("form", [*DELIMITERS, "MUSE", "Philips 1.04", "aECG"])
def test_another_encoding_and_line_ending(form, tmp_path):
    sample = FORMS[form](0)
    for style in (("cp1252", "\r"), ("utf-16", "\n"), ("utf-8-sig", "\r\r\n")):
        assert misreading(fuzz_formats.saved_again(sample, *style), tmp_path) == ""


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("form", DELIMITERS)
def test_saved_again_by_a_spreadsheet(form, delimiter, tmp_path):
    """It fills every line up to the widest, and quotes the cells that need it."""
    sample, saved = DEVICES[form](0), io.StringIO()
    lines = sample.content.decode().splitlines()
    rows = list(csv.reader(lines, delimiter=DELIMITERS[form]))
    width = max(map(len, rows))
    csv.writer(saved, delimiter=delimiter).writerows(r + [""] * (width - len(r)) for r in rows)
    if form == "Arduino":  # no longer known to be cut, and so cut where that shows
        saved = io.StringIO(saved.getvalue().rpartition("\r\n")[0].rpartition("\r\n")[0] + "\r\n")
    assert misreading(sample._replace(content=saved.getvalue().encode()), tmp_path) == ""


@pytest.mark.parametrize("form", DELIMITERS)
def test_block_seams_change_nothing(form, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_CHARS", 700)
    assert misreading(DEVICES[form](0), tmp_path) == ""


@pytest.mark.parametrize("language", devices.APPLE_LANGUAGES)
def test_a_watch_does_not_name_its_wearer(language, read):
    assert SECRET not in repr(vars(read(devices.apple_watch(language=language))))


def test_a_clock_that_drifts_much_is_reported(tmp_path):
    sample = devices.polar(drift=0.012)._replace(warning="drifts by up to 1.2%")
    assert misreading(sample, tmp_path) == ""


@pytest.mark.parametrize("written", ["1,200", "1.200", "1200.0", "1.2E+03"])
def test_biopacs_row_of_counts_is_never_a_sample(written, tmp_path):
    sample = edited(devices.biopac(), "\t1200\t1200\t", f"\t{written}\t{written}\t")
    assert misreading(sample, tmp_path) == ""


def test_a_channel_that_fills_every_other_row_keeps_its_own_rate(read):
    ecg = counts(250)
    rows = (f"{i / 500}\t0\t{'NaN' if i % 2 else ecg[i // 2]}\n" for i in range(2 * len(ecg)))
    text = "Interval=\t2 ms\nChannelTitle=\tEMG\tECG\n" + "".join(rows)
    recording = read(Sample("a.txt", text.encode(), 250, {}))
    assert recording.fs == 250
    assert_array_equal(recording.signal, ecg)


def test_openbcis_first_row_of_zeros_is_no_sample(tmp_path):
    zeros = "0, 0.0, 0.0, 0.0, 0.0, 0.0, 10:15:00.000, 1.7E9\r\n"
    sample = edited(devices.openbci(), "Timestamp\r\n", f"Timestamp\r\n{zeros}")
    assert misreading(sample, tmp_path) == ""


def test_a_column_added_to_shimmers(tmp_path):
    sample = edited(devices.shimmer(), "LL-RA_24BIT_CAL\t", "LL-RA_24BIT_CAL\tnote")
    assert misreading(sample, tmp_path) == ""


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [
        ("\0\ufffd?\nrst:0x1 (POWERON_RESET)\n\n", "{count}", ""),
        ("", "{count}", "5\n\n"),
        ("", "{ms},{count}", "60"),
        ("", '"{count}"', ""),
    ],
)
def test_the_ragged_ends_of_a_serial_log(start, row, end, read):
    ecg = counts(250)[:1450] + 500
    rows = (row.format(count=count, ms=4 * i) + "\n" for i, count in enumerate(ecg))
    sample = Sample("a.log", (start + "".join(rows) + end).encode(), 250, {}, states_rate=False)
    assert_array_equal(read(sample).signal, ecg)


@pytest.mark.parametrize(
    ("sample", "old", "new", "message"),
    [
        (devices.opensignals, '"column"', '"col', "OpenSignals header.*damaged"),
        (devices.opensignals, '"I1", ', "", "describes 6 columns, but its rows have 7"),
        (devices.opensignals, "\t\r\n9\t", ".5\t\r\n9\t", "thousands separators"),
        (devices.labchart, "0.005 s", "0.01 s", "100 Hz, but its times do not agree"),
        (devices.biopac, "5 msec", "0 msec", "no sampling interval"),
        (devices.polar, "ecg [uV]", "X [mg]", "named as an ECG"),
    ],
)
def test_an_export_that_contradicts_itself_is_refused(sample, old, new, message, read):
    with pytest.raises(ValueError, match=message):
        read(edited(sample(), old, new))


def test_labcharts_blocks_must_agree(read):
    sample = edited(devices.labchart(n_blocks=2), "20.000 mV", "2.000 V")
    with pytest.raises(ValueError, match="blocks differ in Range"):
        read(sample)


def test_bids_needs_its_sidecar_and_heeds_it(read):
    sample = containers.bids()
    with pytest.raises(ValueError, match=r"needs a sidecar sub-01_task-rest_physio\.json"):
        read(sample._replace(beside={}))

    def with_own(**facts):
        own = {"sub-01_task-rest_physio.json": json.dumps(facts).encode()}
        return sample._replace(beside=sample.beside | own)

    recording = read(with_own(SamplingFrequency=400))
    assert recording.fs == 400
    assert_allclose(recording.signal, sample.leads["cardiac"])
    with pytest.raises(ValueError, match="named as an ECG"):
        read(with_own(cardiac={"Description": "pulse oximeter"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("   \n", "blank lines of spaces"),
        ("ecg\n" + "998\n1,002\n" * 20, "thousands separators"),
        ("t;ecg\n0;998\n0.004;1.002\n", "thousands separators"),
    ],
)
def test_messages_name_the_cause(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(Sample("a.csv", text.encode(), 250, {}, states_rate=False))


def test_a_line_of_spaces_among_the_rows_is_skipped(tmp_path):
    sample = devices.polar()
    lines = sample.content.split(b"\n")
    content = b"\n".join([*lines[:9], b"   \r", *lines[9:]])
    assert misreading(sample._replace(content=content), tmp_path) == ""
