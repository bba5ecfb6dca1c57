"""Measures hold the points and weights that they should, and bad ones are refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import convexdesign as cd
from convexdesign import space


def test_grid_holds_midpoints_with_equal_weights():
    grid = cd.grid([2, 1], box=cd.Uniform([0, 10], [4, 20]))
    assert grid.points.tolist() == [[1, 15], [3, 15]]
    assert grid.weights.tolist() == [0.5, 0.5]
    assert cd.grid(3, dim=4).points.shape == (81, 4)


def test_a_measure_owns_its_arrays_also_after_pickling():
    source = np.arange(3.0)
    measure = cd.Measure(source, [1, 2, 3])
    source[0] = 9
    unpickled = pickle.loads(pickle.dumps(measure))
    for version in (measure, unpickled):
        assert version.points.tolist() == [[0], [1], [2]]
        assert version.weights.sum() == 6
        assert not version.points.flags.writeable


def test_only_a_probability_is_rescaled():
    measure = cd.Measure([0, 1], [1, 3])
    assert space.as_target(measure, "target").weights.tolist() == [1, 3]
    assert space.as_probability(measure, "target").weights.tolist() == [0.25, 0.75]


def test_a_sparse_matrix_is_copied_and_checked():
    given = sparse.csr_array(np.eye(2))
    matrix = space.as_matrix(given, "matrix")
    given.data[0] = np.nan
    assert np.array_equal(matrix.toarray(), np.eye(2))
    with pytest.raises(cd.InputError, match="NaN"):
        space.as_matrix(given, "matrix")


def test_samples_have_the_moments_of_their_law():
    covariance = [[2, 0.6], [0.6, 1]]
    points = cd.Normal([1, -1], covariance).sample(4096).points
    assert points.mean(axis=0) == pytest.approx([1, -1], abs=2e-3)
    assert np.cov(points.T) == pytest.approx(np.array(covariance), abs=1e-2)

    sample = cd.Uniform([0, 2], [1, 6]).sample(1000)
    assert len(sample) == 1000
    assert sample.points.mean(axis=0) == pytest.approx([0.5, 4], abs=5e-3)


def test_data_frames_are_matched_by_column_name(rng):
    cells = pd.DataFrame(rng.random((20, 2)) * [1, 5], columns=["x", "y"])
    field = cd.RandomField(cd.kernels.Matern())
    points = cells.to_numpy()
    swapped_sites = cells[["y", "x"]][:4]
    assert field.variance(swapped_sites, cells) == pytest.approx(field.variance(points[:4], points))
    by_position = cd.kriging_design(field, points, 2, existing=points[:4])
    by_name = cd.kriging_design(field, cd.Measure(cells), 2, existing=swapped_sites)
    assert by_name.value == by_position.value


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cd.Measure([[0, 1], [np.nan, 2]]), "NaN at row 1, column 0"),
        (lambda: cd.Measure(np.ma.masked_equal([1, 2], 2)), "NaN at row 1"),
        (lambda: cd.Measure(np.zeros((2, 2, 2))), r"\(n, d\)"),
        (lambda: cd.Measure([]), "no point"),
        (lambda: cd.Measure([["a", 1]]), "real numbers"),
        (lambda: cd.Measure([1, 2], [1, -1]), "weights is -1 at row 1"),
        (lambda: cd.Measure([1, 2], [1]), "2 values"),
        (lambda: cd.Uniform([0, 1], [1, 1]), "larger on every axis"),
        (lambda: cd.Normal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: cd.Normal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: cd.Measure([1, 2], [0, 0]), "all zero"),
        (lambda: cd.Measure(cd.Uniform(0, 1)), "finite set of points"),
        (lambda: cd.grid([2, 3], dim=3), "make them agree"),
        (lambda: space.as_target(cd.Uniform(0, 1), "target", dim=2), "make them agree"),
        (lambda: cd.grid(2.5), "whole number"),
        (lambda: cd.grid(100, dim=10), "too many"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message) as caught:
        make()
    assert isinstance(caught.value, cd.DesignError)
