"""Cells as numbers, angles, flags, classes and measurements."""

import numpy as np
import pytest
from command_line import table_of

import convexdesign as cd
from convexdesign.io import coded, measurements, parse
from convexdesign.io._numbers import parse_angle


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1.234", 1.234, 1234),
        ("0.234", 0.234, None),
        ("1,234,567.5", 1234567.5, None),
        ("1'234,5", None, 1234.5),
        ("\N{MINUS SIGN}1\N{NO-BREAK SPACE}234", -1234, -1234),
        (" ,5e2 ", None, 50),
        ("1,234 567", None, None),
        ("1e999", None, None),
    ],
)
def test_a_cell_under_each_decimal_mark(cell, with_point, with_comma):
    assert parse(cell, ".") == with_point
    assert parse(cell, ",") == with_comma


@pytest.mark.parametrize(
    ("cell", "degrees"), [("46°30'36\"N", 46.51), ("w 9:45", -9.75), ("-0 30 0", -0.5), ("9,5°E", 9.5), ("3 S", -3)]
)
def test_angles(cell, degrees):
    assert float(parse_angle(cell)) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("cell", ["-46 S", "46 61", "46 0 61", "north"])
def test_what_is_no_angle(cell):
    assert parse_angle(cell) is None


def test_another_column_settles_the_decimal_mark():
    assert table_of("a\tb\n1,234\t0,5\n").numbers("a").tolist() == [1.234]


def test_longitudes_may_run_to_360():
    assert table_of("lon,lat\n359,-90\n").points(["lon", "lat"], lonlat=True).tolist() == [[359, -90]]
    with pytest.raises(cd.InputError, match="outside the range -360 to 360"):
        table_of("lon,lat\n361,0\n").points(["lon", "lat"], lonlat=True)


def test_flags_and_classes_have_many_spellings():
    table = table_of("open;use\n1,0;Forest\nNo;forest\nTRUE;311\n0;311.0\n")
    assert table.flags("open").tolist() == [True, False, True, False]
    assert table.classes("use") == ["forest", "forest", 311, 311]


def test_quantities_are_those_of_the_chosen_rows_and_leave_codes_alone():
    table = table_of("x,y,plot_id,phone\n1,,1.10,+41\n2,5,1.2,7\n3,6,2,8\n")
    x, y, plot, phone = table.quantities(np.array([2, 0]))
    assert x.tolist() == [3, 1]
    np.testing.assert_array_equal(y, [6, np.nan])
    assert plot is None
    assert phone is None


@pytest.mark.parametrize(
    ("low", "high", "value", "is_code"),
    [
        # Above the bulk, a code lies more than ten of its widths away.
        (0, 900, 9999, True),
        (0, 910, 9999, False),
        # Below it, three are enough.
        (-10, 19, -99, True),
        (-10, 20, -99, False),
        # A quantity that is never negative cannot be -99.
        (0, 1000, -99, True),
        (0, 1, -98, False),
        (0, 1, -3e38, True),
    ],
)
def test_a_usual_code_counts_only_far_from_the_other_values(low, high, value, is_code):
    assert coded(np.array([low, high, value], float), []).tolist() == [False, False, is_code]


def test_an_outlier_does_not_hide_a_code():
    values = np.array([*range(40), 5000, 9999], float)
    assert values[coded(values, [7])].tolist() == [7, 9999]


def test_measurements_with_limits_gaps_and_codes():
    table = table_of("x,zinc\n1,<0.5\n2,> 90\n3,n.d.\n4,7\n5,-1\n6,<LOD\n")
    with pytest.warns(cd.DesignWarning) as notes:
        values = measurements(table, "zinc", [-1])
    np.testing.assert_array_equal(values, [0.25, 90, np.nan, 7, np.nan, np.nan])
    assert len(notes) == 4
