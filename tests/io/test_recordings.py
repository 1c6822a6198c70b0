import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scripts.sample_files import FORMS, save
from skecg import Recording, SignalWarning
from skecg.io import PassedOver, atomic_path, find_recordings, open_recording, read_recording
from skecg.io.readers.text import reader as _text

SIGNAL = np.sin(np.arange(5000.0)).round(3)


@pytest.fixture
def text(tmp_path):
    np.savetxt(tmp_path / "a.txt", SIGNAL, "%.3f", header="fs = 250")
    return tmp_path / "a.txt"


def test_an_opened_recording_holds_its_absolute_path_and_no_samples(text, monkeypatch):
    monkeypatch.chdir(text.parent)
    recording = open_recording("a.txt")
    assert_array_equal(recording.signal, SIGNAL)
    stored = pickle.dumps(recording)
    monkeypatch.chdir(text.parent.parent)
    assert len(stored) < 1000
    assert_array_equal(pickle.loads(stored).signal, SIGNAL)
    assert isinstance(recording, Recording)
    assert not recording.signal.flags.writeable


def test_a_read_recording_outlives_its_file(text):
    recording = read_recording(text)
    text.unlink()
    assert_array_equal(recording.signal, SIGNAL)


@pytest.mark.parametrize("n_threads", [1, 4])
def test_text_is_parsed_once_for_all_chunks_and_threads(text, n_threads, monkeypatch):
    calls, parse = [], _text.open_text
    monkeypatch.setattr(_text, "open_text", lambda *args: calls.append(args) or parse(*args))
    recording = open_recording(text)
    with ThreadPoolExecutor(n_threads) as pool:
        pieces = list(pool.map(lambda at: recording.read(at, at + 500), range(0, 5000, 500)))
    assert_array_equal(np.hstack(pieces)[0], SIGNAL)
    assert len(calls) == 1


def test_a_piece_of_a_long_record_takes_little_memory(tmp_path):
    (tmp_path / "long.hea").write_text("long 1 250 21600000\nlong.dat 16\n")
    with (tmp_path / "long.dat").open("wb") as file:
        file.truncate(2 * 21_600_000)
    open_recording(tmp_path / "long")  # imports
    tracemalloc.start()
    piece = open_recording(tmp_path / "long").read(20_000_000, 20_001_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert piece.shape == (1, 1000)
    assert peak < 1e6


def test_a_file_that_changed_is_not_misread(text):
    recording = open_recording(text)
    np.savetxt(text, SIGNAL[:100], header="fs = 250")
    with pytest.raises(ValueError, match="changed since"):
        recording.read()


def test_the_files_rate_wins(text):
    assert read_recording(text, fs=250).fs == 250
    with pytest.warns(SignalWarning, match="250 Hz.*fs=500"):
        assert read_recording(text, fs=500).fs == 250


def test_paths_that_are_no_recording(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_recording(tmp_path / "absent")
    with pytest.raises(IsADirectoryError):
        read_recording(tmp_path)
    for name, message in [("a.docx", r"ending in .*\.csv"), ("a.dat", r"header a\.hea")]:
        (tmp_path / name).write_text("1")
        with pytest.raises(ValueError, match=message):
            read_recording(tmp_path / name)


@pytest.mark.parametrize("extension", ["hea", "edf", "bdf", "npy", "mat", "csv"])
def test_random_bytes_are_refused_by_name(tmp_path, extension):
    (path := tmp_path / f"junk.{extension}").write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(ValueError, match=rf"junk\.{extension}"):
        read_recording(path, fs=250)


def test_find_recordings(tmp_path):
    wanted = ["B.EDF", "a.csv", "r.hea", "sub/c.npy", "sub/deep/d.txt"]
    others = ["r.dat", "r.atr", "RECORDS", "SHA256SUMS.txt", "LICENSE.txt", "._a.csv", ".git/e.csv"]
    for name in others + wanted[::-1]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub" / "loop").symlink_to(tmp_path)
    assert list(find_recordings(tmp_path)) == [tmp_path / name for name in wanted]
    with pytest.raises(FileNotFoundError):
        list(find_recordings(tmp_path / "absent"))


def test_a_folder_says_what_was_passed_over_and_why(tmp_path):
    wanted = [save(FORMS[form](0), tmp_path) for form in ("MUSE", "ISHNE", "BIDS")]
    wanted.append(save(dicom := FORMS["DICOM"](0)._replace(file_name="IM0001"), tmp_path))
    others = {
        "IM0002": dicom.content.replace(b"1.1.9.1.1", b"1.1.2.1.1"),
        "settings.xml": b"<settings/>",
        "letter.pdf": b"%PDF-",
        "other.ecg": b"another maker's",
        "lost.dat": b"12",
    }
    for name, content in others.items():
        (tmp_path / name).write_bytes(content)
    assert list(find_recordings(tmp_path, passed_over := PassedOver())) == sorted(wanted)
    assert passed_over.examples == {
        "DICOM without an ECG waveform": ["IM0002"],
        "XML of no known kind of ECG": ["settings.xml"],
        "in no known format": ["letter.pdf", "other.ecg"],
        "without a WFDB header": ["lost.dat"],
    }
    assert str(passed_over).startswith("5 files passed over: 2 in no known format (letter.pdf, ")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic_path(path) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert (os.listdir(tmp_path), path.read_text()) == (["a.csv"], "old")


def test_an_atomic_write_acts_like_a_plain_one(tmp_path):
    (plain := tmp_path / "plain").touch()
    with atomic_path(path := tmp_path / "a.png") as temporary:
        assert temporary.suffix == ".png"
        assert not path.exists()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600)
    (link := tmp_path / "link.png").symlink_to(path)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
    with (
        pytest.raises(FileNotFoundError, match=r"folder.*a\.csv"),
        atomic_path(tmp_path / "no/a.csv"),
    ):
        pass
