"""MIT-BIH and SVDB, against the wfdb package's reading of the same files."""

import numpy as np
import pytest
import wfdb

from skecg.datasets import load_mitdb, load_svdb


def test_symbols_rhythms_and_patients(tmp_path):
    folder = tmp_path / "mitdb"
    folder.mkdir()
    names, symbols = ["102", "201", "202"], ["+", "L", "a", "+", "V", "F", "[", "]", "/"]
    notes = ["(N", "", "", "(AFIB", "", "", "", "", ""]
    (folder / "RECORDS").write_text("\n".join(names))
    for name in names:
        signal = np.sin(np.arange(2000.0)).reshape(-1, 2)
        wfdb.wrsamp(name, 360, ["mV"] * 2, ["V5", "MLII"], signal, fmt=["16"] * 2, write_dir=folder)
        wfdb.wrann(name, "atr", 100 * np.arange(1, 10), symbols, aux_note=notes, write_dir=folder)
    loaded = load_mitdb(leads="MLII", paced=False, data_home=tmp_path, download_if_missing=False)
    assert (loaded.records, loaded.groups.tolist()) == (["201", "202"], ["201", "201"])
    assert list(loaded.data[0].leads) == ["MLII"]
    table = loaded.target[0]
    assert table["r_peak"].tolist() == [200, 300, 500, 600, 900]
    assert table["beat_type"].dropna().to_dict() == {0: "N", 1: "S", 2: "V"}
    assert table["rhythm"].tolist() == ["sinus"] * 2 + ["af"] * 3
    assert (table.gaps.tolist(), table.gap_causes) == ([[700, 800]], ["fibrillation"])


@pytest.mark.real_data
@pytest.mark.parametrize(("load", "path"), [(load_mitdb, "mitdb/201"), (load_svdb, "svdb/800")])
def test_real_records(data_home, load, path):
    [recording], [table] = load(records=path[-3:], return_X_y=True)
    marks = wfdb.read_annotations(data_home / path, annotator="atr")
    for beat_type, symbols in {"N": "NLRBej", "S": "AaJS", "V": "VEr"}.items():
        expected = marks.sample[np.isin(marks.symbol, list(symbols))]
        assert table["r_peak"][table["beat_type"] == beat_type].tolist() == expected.tolist()
    np.testing.assert_allclose(
        recording.signal, wfdb.read_record(data_home / path, layout="uniform").signals.values.T
    )
