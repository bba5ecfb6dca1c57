"""Designs from tables that are compressed or cut into cells, against those from one search of the whole table."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.mmd import _compression, _thinning


def compress_small_tables(monkeypatch, *, sample, candidates):
    monkeypatch.setattr(_compression, "_MOST_UNCOMPRESSED_ROWS", 1000)
    monkeypatch.setattr(_compression, "_SAMPLE_ROWS", sample)
    monkeypatch.setattr(_compression, "_CANDIDATE_ROWS", candidates)


def literal_squared_mmd(kernel, table, design):
    difference = np.bincount(design.indices, design.weights, len(table)) - 1 / len(table)
    return difference @ kernel(table) @ difference


@pytest.mark.parametrize("choose", [cd.mmd_design, cd.herd])
def test_a_compressed_table_gives_nearly_as_good_rows(choose, rng, monkeypatch):
    table = cd.Measure(rng.normal(size=(4000, 2)) * [1e3, 1e-3], rng.random(4000))
    whole = choose(None, table, 20)
    compress_small_tables(monkeypatch, sample=1500, candidates=800)
    design = choose(None, table, 20)
    exact = cd.metrics.squared_mmd(kernels.space_filling(table, 20), table, table.points[design.indices])
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(exact, rel=0.2)
    assert exact < 1.25 * whole.value


@pytest.mark.parametrize(
    ("choose", "options"),
    [
        (cd.mmd_design, {"weights": "optimal"}),
        (cd.herd, {"method": "minimum_norm"}),
        (cd.herd, {"method": "bayesian_quadrature"}),
    ],
)
def test_the_estimate_after_compression_is_not_fitted_to_the_sample(choose, options, rng, monkeypatch):
    compress_small_tables(monkeypatch, sample=600, candidates=300)
    table = rng.normal(size=(2000, 2))
    kernel = kernels.Gaussian(4)
    design = choose(kernel, table, 20, **options)
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(literal_squared_mmd(kernel, table, design), rel=0.05, abs=0)


def test_a_compressed_table_keeps_its_rules(rng, monkeypatch):
    compress_small_tables(monkeypatch, sample=400, candidates=100)
    table = rng.normal(size=3000)
    positive = cd.mmd_design(None, table, 5, allowed=table > 0, effort=0.1)
    assert (table[positive.indices] > 0).all()

    # So many spaced rows need the far tails of the table.
    n = int(np.ptp(table) / 0.6)
    assert len(cd.mmd_design(None, table, n, min_distance=0.5, effort=0.1)) == n


def test_cells_thin_a_table_nearly_as_well_as_one_search(rng, monkeypatch):
    table = rng.normal(size=(2001, 3))
    kernel = kernels.EnergyDistance()
    whole = cd.mmd_design(kernel, table, 403, effort=0.1)
    monkeypatch.setattr(_thinning, "_MOST_SEARCHED_PAIRS", 0)
    design = cd.mmd_design(kernel, table, 403)
    exact = cd.metrics.squared_mmd(kernel, table, design.points)
    assert len(set(design.indices)) == 403
    assert design.value == pytest.approx(exact, rel=0.1)
    assert exact < 1.15 * whole.value


@pytest.mark.parametrize("n", [120, 2700])
def test_the_estimate_from_cells_counts_their_common_error(n, rng, monkeypatch):
    monkeypatch.setattr(_thinning, "_MOST_SEARCHED_PAIRS", 0)
    monkeypatch.setattr(_thinning, "_CELL_ROWS", 200)
    table = rng.normal(size=(3000, 2))
    kernel = kernels.Gaussian(4)
    design = cd.mmd_design(kernel, table, n)
    assert "estimated" in design.criterion
    assert design.value == pytest.approx(literal_squared_mmd(kernel, table, design), rel=0.05, abs=0)
