"""Rows below the header that are not data, and bad data that only look so."""

import statistics
from pathlib import Path

import pytest
from command_line import QUICK, run, table_of

import convexdesign as cd
from convexdesign.io import listed

# All their statistics differ from each other by more than rounding.
VALUES = [11.5, 2.25, 37.0, 19.75, 8.5]
SITES = "site,depth\n" + "".join(f"S,{value}\n" for value in VALUES)


def fill_with_row(row, line, status):
    lines = ["x,y", *(f"{i},{i * i % 7}" for i in range(8))]
    lines.insert(line - 1, row)
    Path("sites.csv").write_text("\n".join(lines), encoding="utf-8")
    return run(f"fill sites.csv -n 2 {QUICK}", status).report


@pytest.mark.parametrize("line", [2, 5, 10])
@pytest.mark.parametrize("row", ["#N/A,3", "#N/A,#N/A", "#DIV/0!,3", "#NAME?,3", "#REF!,#REF!", "#WERT!,3"])
def test_a_row_that_starts_with_a_spreadsheet_error_is_refused_by_line_and_value(row, line):
    message = fill_with_row(row, line, status=2)
    assert f"row {line}" in message
    assert row.split(",")[0] in message
    assert "skipped" not in message


def test_a_comment_that_mentions_an_error_is_skipped():
    assert "skipped as comments" in fill_with_row("#N/A values were removed", 5, status=0)


@pytest.mark.parametrize(
    "statistic", [statistics.mean, statistics.median, statistics.stdev, statistics.pstdev, sum, min, max, len]
)
def test_a_labelled_row_is_a_summary_only_if_its_number_is_one(statistic):
    value = statistic(VALUES)
    with pytest.warns(cd.DesignWarning, match="row 7: skipped as a summary"):
        assert table_of(f"{SITES}Max,{value:.2f}\n").numbers("depth").tolist() == VALUES
    assert len(table_of(f"{SITES}Max,{value + 0.02:.2f}\n").rows) == 6


@pytest.mark.parametrize("zero", ["0", "0.0", "-0.00"])
def test_zeros_count_towards_a_summary(zero):
    sites = f"site,x,y\na,{zero},{zero}\nb,{zero},{zero}\nc,14.0,18.0\nd,16.0,12.0\ne,15.0,15.0\n"
    with pytest.warns(cd.DesignWarning, match="row 7: skipped as a summary"):
        table = table_of(f"{sites}Mean,9.0,9.0\n")
    assert table.numbers("x").tolist() == [0, 0, 14, 16, 15]


def test_a_row_of_units_is_not_taken_for_the_header():
    with pytest.warns(cd.DesignWarning, match="row 2: skipped as a row of units"):
        table = table_of("depth,zinc\nm,mg/kg\n1,2\n3,4\n")
    assert table.numbers("zinc").tolist() == [2, 4]


def test_a_footnote_may_hold_one_number():
    content = "site,a,b\nS,1,2\nS,3,4\nS,5,6\nSource"
    with pytest.warns(cd.DesignWarning, match="footnote"):
        assert len(table_of(f"{content},2021,\n").rows) == 3
    assert len(table_of(f"{content},7,8\n").rows) == 4


def test_rows_are_listed_in_words():
    assert listed([4]) == "row 4"
    assert listed([4, 7, 9]) == "rows 4, 7 and 9"
    assert listed(range(1, 12)) == "rows 1, 2, 3, 4, 5, 6, 7, 8 and 3 more"
