import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skecg
from scripts.sample_files import HOSPITAL, SECRET, hospital_binary, misreading, read, save
from scripts.sample_files.hospital_binary import dicom, ishne, scp
from scripts.sample_files.hospital_xml import aecg, muse, philips
from scripts.sample_files.sample import pack_bits
from skecg.cli import main
from skecg.io.readers import source
from skecg.io.readers.scp import huffman

ONE_OF_EACH = [muse, philips, aecg, dicom, scp, ishne]


def edited(sample, old, new):
    assert old in sample.content
    return sample._replace(content=sample.content.replace(old, new, 1))


@pytest.mark.parametrize("form", HOSPITAL)
def test_each_form_is_read_exactly_whatever_its_name(form, tmp_path):
    sample = HOSPITAL[form](1)
    for name in (sample.file_name, "1.2.840.113619", "ecg.txt", "ECG.XML"):
        assert misreading(sample._replace(file_name=name), tmp_path) == ""


@pytest.mark.parametrize("write", [muse, aecg, dicom, scp])
def test_a_representative_beat_is_no_recording(write, tmp_path):
    with pytest.raises(ValueError, match="representative beat"):
        read(write(rhythm=False), tmp_path)


@pytest.mark.parametrize("write", [muse, philips, aecg, dicom, scp])
def test_a_truncated_file_is_refused(write, tmp_path):
    sample = write()
    with pytest.raises(ValueError, match="truncated"):
        read(sample._replace(content=sample.content[:-700]), tmp_path)


def test_a_truncated_holter_gives_what_it_holds(tmp_path):
    sample = ishne()
    recording, said = read(sample._replace(content=sample.content[:-601]), tmp_path)
    assert "announces 600 samples, and the 499" in said
    assert_allclose(recording.read(100, 499, [1])[0], sample.leads["II"][100:499])


def test_no_output_names_the_patient(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    for sample in (write() for write in ONE_OF_EACH):
        assert SECRET.encode() in sample.content.replace(b"\0", b"")
        save(sample, folder)
        save(
            sample._replace(file_name=f"cut-{sample.file_name}", content=sample.content[:500]),
            folder,
        )
        assert SECRET not in repr(vars(skecg.read_recording(folder / sample.file_name)))
    assert main(["delineate", str(folder), "-o", str(tmp_path / "out")]) == 1
    printed = capsys.readouterr()
    assert "6 written, 0 already done, 6 failed" in printed.out
    written = [path.read_text() for path in (tmp_path / "out").iterdir()]
    assert SECRET not in "".join([*printed, *written])


@pytest.mark.parametrize(
    ("doctype", "text"),
    [
        ('[<!ENTITY a "5"><!ENTITY b "&a;&a;">]', "&b;"),
        ('[<!ENTITY a SYSTEM "{local}">]', "&a;"),
        ('[<!ENTITY % a SYSTEM "{local}">%a;]', ""),
        ('SYSTEM "{local}"', ""),
        ('SYSTEM "restecg.dtd"', "&a;"),
        ("", '<include xmlns="http://www.w3.org/2001/XInclude" href="{local}"/>'),
    ],
)
def test_entities_and_external_references_are_refused(doctype, text, tmp_path):
    (local := tmp_path / "restecg.dtd").write_text('<!ENTITY a "5">')
    sample = edited(muse(), b'SYSTEM "restecg.dtd"', doctype.format(local=local.as_uri()).encode())
    sample = edited(sample, SECRET.encode(), text.format(local=local.as_uri()).encode())
    with pytest.raises(ValueError, match="entities or external references"):
        read(sample, tmp_path)


@pytest.mark.parametrize("control", [b"\x14", b"&#x14;", b"&#0;"])
def test_control_characters_matter_only_among_the_samples(control, tmp_path):
    assert misreading(edited(aecg(), SECRET.encode(), control), tmp_path) == ""
    with pytest.raises(ValueError, match="samples are damaged"):
        read(edited(aecg(), b"<digits>", b"<digits>1" + control + b"2 "), tmp_path)
    assert misreading(edited(aecg(), b"<digits>", b"<digits>&#13;&#xA;"), tmp_path) == ""


@pytest.mark.parametrize("write", [muse, philips, aecg, dicom, scp])
def test_the_size_limit_applies(write, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_PARSED_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit for this format"):
        read(write(), tmp_path)


def test_a_claimed_size_is_checked_before_it_is_allocated(tmp_path):
    sample = edited(philips(version="1.03"), b'perchannel="3440"', b'perchannel="3440000000"')
    with pytest.raises(ValueError, match="the limit"):
        read(sample, tmp_path)


def test_wrong_checksums_are_reported(tmp_path):
    sample = muse()
    before, tag, after = sample.content.rpartition(b"<LeadDataCRC32>")
    assert "checksum" in read(sample._replace(content=before + tag + b"1" + after), tmp_path)[1]
    sample = scp(huffman=False, order=0)
    assert "checksum" in read(sample._replace(content=sample.content[:-2] + b"ab"), tmp_path)[1]


def test_scp_with_huffman_tables_of_its_own():
    # Prefix bits, all bits, 1 for a value or 0 for a switch of table, the value, the prefix.
    first = [(1, 1, 1, 7, 0b0), (2, 6, 1, 0, 0b01), (2, 2, 0, 2, 0b11)]
    section = struct.pack("<H", 2) + b"".join(
        struct.pack("<H", len(table)) + b"".join(struct.pack("<BBBhI", *code) for code in table)
        for table in (first, [(1, 1, 1, -1, 0b0)])
    )
    bits = pack_bits("".join(["0", "10", "1101", "10", "0101", "11", "0"]))
    assert huffman.decode(bits, huffman.read_tables(section), 4) == [7, -3, 5, -1]


def test_scp_with_bimodal_compression(tmp_path):
    """A ramp is kept as means of four samples, but whole from sample 41 to 60."""
    ramp = 2 * np.arange(100)
    stored = np.r_[ramp[:40].reshape(-1, 4).mean(1), ramp[40:60], ramp[60:].reshape(-1, 4).mean(1)]
    bodies = {
        3: struct.pack("<BBIIB", 1, 0, 1, 100, 2),
        4: struct.pack("<HHH", 0, 0, 1)
        + struct.pack("<HIII", 1, 0, 50, 0)
        + struct.pack("<II", 41, 60),
        5: struct.pack("<HHBBH", 1000, 2000, 0, 0, 0),
        6: struct.pack("<HHBBH", 1000, 8000, 0, 1, 80) + stored.astype("<i2").tobytes(),
    }
    (tmp_path / "a.scp").write_bytes(hospital_binary.scp_file(bodies))
    recording = skecg.read_recording(tmp_path / "a.scp")
    assert (recording.fs, recording.leads, recording.n_times) == (500, ("II",), 100)
    assert_allclose(recording.signal[2:-2], ramp[2:-2] / 1000)


def test_channels_may_name_a_derived_lead(tmp_path):
    sample = muse()
    recording = skecg.read_recording(save(sample, tmp_path), channels=["avf", "Lead V2"])
    assert recording.leads == ("aVF", "V2")
    assert_allclose(recording.signal[0], sample.leads["aVF"], atol=1e-12)


@pytest.mark.parametrize(("write", "package"), [(muse, "defusedxml"), (dicom, "pydicom")])
def test_a_missing_extra_gives_the_install_command(write, package, tmp_path, monkeypatch):
    path = save(write(), tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r'pip install "skecg\[formats\]"'):
        skecg.read_recording(path)


@pytest.mark.real_data
def test_one_real_ecg_reads_alike_from_aecg_and_scp(data_home):
    folder = data_home / "files" / "public"
    xml, binary = (skecg.read_recording(folder / name) for name in ("hl7_aecg.xml", "scp_ecg.scp"))
    assert_array_equal(xml.leads, binary.leads)
    assert xml.signal.shape == (12, 5000)
    assert_allclose(xml.signal, binary.signal, atol=1e-9)


@pytest.mark.real_data
@pytest.mark.parametrize(("version", "n_times"), [("1_03", 5264), ("1_04", 5300)])
def test_real_philips_files_end_before_their_pulse(data_home, version, n_times):
    recording = skecg.read_recording(data_home / "files" / "public" / f"philips_{version}.xml")
    assert recording.n_times == n_times
    assert_allclose(recording.signal[2], recording.signal[1] - recording.signal[0], atol=0.011)
