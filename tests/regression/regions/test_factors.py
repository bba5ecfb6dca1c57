"""Factors, their names, and their settings in tables of runs."""

import numpy as np
import pandas as pd
import pytest

import convexdesign as cd
from convexdesign.regression.regions import Factor, settings_of, shown, symbol, with_names, with_symbols

FACTORS = [Factor.of("temp", cd.Uniform(20, 80)), Factor.of("catalyst", ["B", "A", "B"])]


def test_numeric_levels_are_sorted_and_categories_keep_their_order():
    numeric = Factor.of("a", [4, 1, 2, 1])
    assert numeric.levels.tolist() == [1, 2, 4]
    assert [numeric.low, numeric.high, numeric.labels] == [1, 4, None]

    categorical = Factor.of("a", [4.0, 1.0, 2.5, 1.0], categorical=True)
    assert repr(categorical.labels) == "(4, 1, 2.5)"
    assert [categorical.low, categorical.high] == [0, 2]
    assert categorical.position("1.0") == 1
    assert Factor.of("a", pd.Series([3, 5], dtype="category")).labels == (3, 5)


@pytest.mark.parametrize(
    "runs",
    [
        [(30, "A"), (40, " b")],
        {"Catalyst": ["A", "B"], "TEMP": [0, 0], "temp": [30, 40]},
        pd.DataFrame({"yield": [1, 2], "catalyst": ["A", "B"], "temp": [30, 40]}),
        np.array([[30, 1], [40, 0]]),
    ],
)
def test_tables_of_any_kind_give_the_same_settings(runs):
    settings = settings_of(runs, FACTORS, "runs")
    assert settings.tolist() == [[30, 1], [40, 0]]
    assert shown(FACTORS, settings[0]) == "temp=30, catalyst=A"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Factor.of("a", [1, np.nan]), "no value at position 1"),
        (lambda: Factor.of("a", "abc"), "list of its levels"),
        (lambda: settings_of({"temp": [30]}, FACTORS, "runs"), "no column 'catalyst'"),
        (lambda: settings_of(np.array([[30, 2]]), FACTORS, "runs"), "no level of 'catalyst'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cd.InputError, match=message):
        call()


def test_only_whole_names_outside_strings_and_calls_become_symbols():
    names = ["flow", "flow rate", "2", "log"]
    text = with_symbols("flow rate + 2 * `2` - log(flow) + overflow + 'flow'", names)
    assert text == f"{symbol(1)} + 2 * {symbol(2)} - log({symbol(0)}) + overflow + 'flow'"
    assert with_names(text, names) == "flow rate + 2 * 2 - log(flow) + overflow + 'flow'"
