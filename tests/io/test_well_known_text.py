"""A column of points is a table's data, and the spaces inside its cells are no delimiters."""

import pytest
from command_line import QUICK, run, table_of

POINTS = [[1.5, 2], [3, -4], [5, 7], [8, 0], [9, 6]]


def text(header, row):
    lines = [row.format(i=i, x=x, y=y) for i, (x, y) in enumerate(POINTS, start=1)]
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    "point",
    ["POINT ({x} {y})", '"POINT ({x} {y})"', "POINT({x} {y})", "POINT Z ({x} {y} 7)", "MULTIPOINT (({x} {y}))"],
)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("WKT", "{}"),
        ("id,WKT", "{{i}},{}"),
        ("WKT;id", "{};{{i}}"),
        ("id\tWKT", "{{i}}\t{}"),
        ("site name,the geometry", "Well,{}"),
        ("Survey\nid,WKT", "{{i}},{}"),
        ("WKT", "SRID=4326;{}"),
    ],
)
def test_a_narrow_table_of_points_gives_them_all(header, row, point):
    if "SRID" in row:
        point = point.strip('"')  # Quotation marks would have to enclose the system too.
    table = table_of(text(header, row.format(point)))
    assert table.points(["x", "y"], lonlat=False).tolist() == POINTS


def test_chosen_points_are_written_as_they_were_typed():
    table_of(text("id,WKT", "{i},POINT ({x} {y})"))
    lines = run(f"design table.txt -n 5 {QUICK}").output.splitlines()
    assert lines[0] == "id,WKT,x,y"
    assert "1,POINT (1.5 2),1.5,2" in lines


def test_a_last_point_without_a_number_beside_it_is_no_footnote():
    table = table_of(text("id,WKT", "{i},POINT ({x} {y})") + "\n,POINT (4 4)")
    assert table.points(["x", "y"], lonlat=False).tolist() == [*POINTS, [4, 4]]


def test_spaces_separate_words_only_if_nothing_else_does():
    with_commas = "town,soil\nNew York,sandy loam\nSan Jose,silty clay\nLos Altos,fine sand\n"
    assert table_of(with_commas).header == ["town", "soil"]
    assert table_of("Trial\nsoil crop\nclay rye\nsand oats\n").header == ["soil", "crop"]
