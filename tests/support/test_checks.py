"""Arguments are converted, or refused with their name and the rule that they break."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import convexdesign as cd
from convexdesign._support import checks
from convexdesign._support.memory import check_memory


def test_good_arguments_are_converted():
    assert checks.as_array("1.5", "a") == 1.5
    assert checks.as_vector([[1], [2]], "a", 2).tolist() == [1, 2]
    assert checks.as_vector(3, "a", 2, broadcast=True).tolist() == [3, 3]
    assert checks.as_vector(3, "a", broadcast=True).tolist() == [3]
    assert checks.as_number(0, "a", zero=True) == 0
    assert checks.as_count(np.int8(0), "a", least=0) == 0
    assert checks.as_indices(SimpleNamespace(indices=[2, 0]), "a", 3).tolist() == [2, 0]
    assert checks.as_indices([], "a", 3).dtype == np.intp
    assert checks.as_choice("y", "a", ["x", "y"]) == "y"


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: checks.as_array(np.sin, "a"), "values at the points"),
        (lambda: checks.as_array("sites.csv", "a"), "Read a file first"),
        (lambda: checks.as_array(Path("sites"), "a"), "Read a file first"),
        (lambda: checks.as_array(np.array([1j]), "a"), "complex values"),
        (lambda: checks.as_array([[1, 2, np.inf]], "a"), "an infinite value at row 0, column 2;"),
        (lambda: checks.as_vector(3, "a"), "give a 1-D array."),
        (lambda: checks.as_vector(np.eye(2), "a", 2), "of 2 values"),
        (lambda: checks.as_number(0, "a"), "a is 0; it must be positive"),
        (lambda: checks.as_number(-1, "a", zero=True), "zero or positive"),
        (lambda: checks.as_number([1], "a"), "one number"),
        (lambda: checks.as_count(True, "a"), "whole number"),
        (lambda: checks.as_count(1, "a", least=2), "2 or more"),
        (lambda: checks.as_indices([0.0], "a", 3), "integer positions"),
        (lambda: checks.as_indices([0, 3], "a", 3), "holds 3; positions run from 0 to 2"),
        (lambda: checks.as_indices([-1], "a", None), r"holds -1; positions run from 0\."),
        (lambda: checks.as_choice("z", "a", ["x", "y"]), "one of 'x', 'y'"),
        (lambda: checks.as_rng(-1), "seed of 0 or more"),
    ],
)
def test_bad_arguments_are_named(convert, message):
    with pytest.raises(cd.InputError, match=message):
        convert()


def test_memory_is_counted_at_eight_bytes_for_each_number_of_each_copy():
    check_memory(6000, 6000, "This", "Use fewer.")
    with pytest.raises(cd.InputError, match="48,000,000.0 GB in all"):
        check_memory(10**8, 2 * 10**7, "This", "Use fewer.", copies=3)
