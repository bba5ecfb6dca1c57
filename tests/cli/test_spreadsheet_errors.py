"""A cell in which a formula failed is bad data, although it starts as a comment does."""

import pytest

from convexdesign.cli import main


def fill_with_row(text, line, folder):
    lines = ["x,y", *(f"{i},{i * i % 7}" for i in range(8))]
    lines.insert(line - 1, text)
    file = folder / "sites.csv"
    file.write_text("\n".join(lines), encoding="utf-8")
    return main(["fill", str(file), "-n", "2", "--effort", "0.02"])


@pytest.mark.parametrize("line", [2, 5, 10])
@pytest.mark.parametrize("row", ["#N/A,3", "#N/A,#N/A", "#DIV/0!,3", "#NAME?,3", "#REF!,#REF!", "#WERT!,3"])
def test_a_row_that_starts_with_an_error_is_refused_by_line_and_value(row, line, tmp_path, capsys):
    assert fill_with_row(row, line, tmp_path) == 2
    message = capsys.readouterr().err
    assert f"row {line}" in message
    assert row.split(",")[0] in message
    assert "skipped" not in message


def test_a_comment_that_mentions_an_error_is_skipped(tmp_path, capsys):
    assert fill_with_row("#N/A values were removed", 5, tmp_path) == 0
    assert "skipped as comments" in capsys.readouterr().err
