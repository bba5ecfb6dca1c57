"""From the options of `runs` to factors, and from a file of candidates to a sheet."""

import pandas as pd
import pytest
from command_line import QUICK, run

import convexdesign as cd
from convexdesign.cli._runs import _parse_factor


def test_a_factor_is_a_range_or_levels():
    name, values = _parse_factor(" temp = -20.5:80")
    assert name == "temp"
    assert values.lower.tolist() == [-20.5]
    assert values.upper.tolist() == [80]
    assert _parse_factor("time=1, 3") == ("time", [1, 3])
    assert _parse_factor("mix=1:2,1:3") == ("mix", ["1:2", "1:3"])
    with pytest.warns(cd.DesignWarning, match="'3o' is no number"):
        assert _parse_factor("time=10,20,3o") == ("time", ["10", "20", "3o"])


def test_candidates_keep_their_whole_rows():
    candidates = pd.DataFrame({"batch": ["a", "b", "c", "d"], "purity": [3, 1, 9, 4]})
    candidates.to_csv("batches.csv", index=False)
    sheet = run(f"runs batches.csv -n 2 --columns purity {QUICK}").table
    # A straight line is best estimated from the two ends.
    assert sorted(zip(sheet.batch, sheet.purity, strict=True)) == [("b", 1), ("c", 9)]
