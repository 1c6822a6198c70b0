from skecg.engine import parallel


def test_a_log_gets_progress_in_whole_lines(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_FIRST_LINE_S", 0)
    assert list(parallel.progress_bar("abcd", 4, "file", show=True)) == list("abcd")
    printed = capsys.readouterr().err
    assert printed.startswith("skecg: 25% 1/4 [")
    assert (printed.count("\n"), printed.count("\r")) == (1, 0)
