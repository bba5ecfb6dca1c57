"""The parts of compression and of thinning cell by cell, against their definitions."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.metrics import squared_mmd
from convexdesign.mmd import _compression, _landmarks, _thinning
from convexdesign.mmd._cell_batch import CellBatch
from convexdesign.mmd._stratified import stratified_sample

KERNELS = [k.Exponential(0.5), k.EnergyDistance()]


def test_a_stratified_sample_draws_rows_in_proportion_to_their_weights(rng):
    rows, draws = stratified_sample(np.array([2, 0, 3, 1]), np.array([3.0, 1.5, 0.5, 0]), 10, rng)
    assert rows.tolist() == [0, 1, 2]
    assert draws.tolist() == [6, 3, 1]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("summed_rows", [10, 1000], ids=["sampled", "whole"])
def test_with_a_landmark_at_every_row_the_smooth_part_is_the_whole_mmd(kernel, summed_rows, rng, monkeypatch):
    # Twenty rows in equal pairs, so that a stratified sample of ten stands for them exactly.
    monkeypatch.setattr(_landmarks, "_MOST_SUMMED_ROWS", summed_rows)
    table = cd.Measure(np.repeat(rng.random((10, 2)), 2, axis=0), np.full(20, 3.0))
    smooth_part = _landmarks.SmoothPart(kernel, table, np.arange(20))
    design = table.points[[0, 5, 9]]
    features = smooth_part.landmarks.features(design, np.full(3, 1 / 3))
    assert smooth_part.squared_mmd(features, 0.25) == pytest.approx(squared_mmd(kernel, table, design) + 0.25)


def test_each_cell_is_herded_greedily_and_then_improved_until_no_swap_helps(rng):
    kernel = k.DistanceInduced()
    points = rng.random((21, 2))
    cells = [np.arange(9), np.arange(9, 21)]
    counts = np.array([3, 4])
    batch = CellBatch(kernel, points, cells, 12)

    for rows, count, greedy, swept in zip(cells, counts, batch.choose(counts, 0), batch.choose(counts, 9), strict=True):
        cell = points[rows]
        herded = cd.herd(kernel, cell, count, method="greedy")
        assert np.flatnonzero(greedy).tolist() == sorted(herded.indices)
        start = np.flatnonzero(swept)
        assert cd.mmd_design(kernel, cell, count, start=start, effort=0.01).indices.tolist() == start.tolist()


@pytest.mark.parametrize(("n", "kept_rows"), [(301, 2000), (33, 1320)])
def test_cells_divide_the_rows_in_proportion_to_their_counts(n, kept_rows, rng):
    cells, counts = _thinning._cut_into_cells(np.arange(2000), n, _thinning._CELL_ROWS, rng)
    sizes = np.array([len(rows) for rows in cells])
    assert counts.sum() == n
    assert sizes.sum() == kept_rows
    assert sizes == pytest.approx(counts * kept_rows / n, abs=1)
    assert np.concatenate(cells) == pytest.approx(np.arange(kept_rows) * 2000 / kept_rows, abs=2)


def test_the_estimate_for_a_table_of_one_cell_is_exact(rng, monkeypatch):
    monkeypatch.setattr(_thinning, "_MOST_SEARCHED_PAIRS", 0)
    monkeypatch.setattr(_landmarks, "_LANDMARK_COUNT", 4)
    table = rng.random((60, 2))
    design = cd.mmd_design(KERNELS[0], table, 7)
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(squared_mmd(KERNELS[0], table, design.points))


def test_with_a_landmark_at_every_row_the_estimate_after_compression_is_exact(rng):
    kernel = KERNELS[0]
    table = cd.Measure(rng.random((12, 2)))
    sample = cd.Measure(table.points[:6])
    smooth_part = _landmarks.SmoothPart(kernel, table, np.arange(12))
    compressed = _compression.Compressed(kernel, sample, np.arange(6), sample, smooth_part)
    design = table.points[:2]
    estimate = compressed.estimate(design, np.full(2, 0.5), squared_mmd(kernel, sample, design))
    assert estimate == pytest.approx(squared_mmd(kernel, table, design))
