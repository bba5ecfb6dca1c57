"""The record of results notices a change."""

import numpy as np
import record

import convexdesign as cd


def test_a_changed_result_is_reported(tmp_path, monkeypatch, capsys):
    arguments = [str(tmp_path / "record.json.gz"), "fredholm.matrices"]
    assert record.main(["save", *arguments]) == 0
    assert record.main(["compare", *arguments]) == 0

    original = cd.fredholm_matrix
    monkeypatch.setattr(cd, "fredholm_matrix", lambda *given: np.nextafter(original(*given), np.inf))
    assert record.main(["compare", *arguments]) == 1
    report = capsys.readouterr().out
    assert "fredholm.matrices: 1 of 4 fields differ" in report
    assert "first: kernel" in report
    assert record.main(["compare", *arguments, "--tolerance", "1e-12"]) == 0
