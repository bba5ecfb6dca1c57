"""`kriging_design` with workers, with a time limit, and on sets too large for square matrices."""

import pickle
import tracemalloc

import joblib
import limits
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Matern(1.5, 0.4)
FIELD = cd.RandomField(KERNEL, trend="constant")


@pytest.mark.slow
def test_workers_do_not_change_the_design():
    cells = cd.grid(14, dim=2)
    alone = cd.kriging_design(FIELD, cells, 9, effort=0.3)
    unpickled = pickle.loads(pickle.dumps(alone))
    assert np.array_equal(unpickled.indices, alone.indices)
    with_workers = cd.kriging_design(FIELD, cells, 9, effort=0.3, n_jobs=2)
    assert np.array_equal(with_workers.indices, alone.indices)


@pytest.mark.slow
def test_a_dask_cluster_does_not_change_the_design():
    from distributed import Client

    cells = cd.grid(14, dim=2)
    alone = cd.kriging_design(FIELD, cells, 9, effort=0.3)
    sample = cd.grid(50, dim=2)
    energy = kernels.Potential(KERNEL, sample, n_jobs=1).energy
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        with joblib.parallel_config(backend="dask"):
            on_cluster = cd.kriging_design(FIELD, cells, 9, effort=0.3, n_jobs=2)
            assert np.array_equal(on_cluster.indices, alone.indices)
            assert kernels.Potential(KERNEL, sample, n_jobs=2).energy == energy
        task_counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(task_counts.values()) > 10


def test_a_time_limit_returns_a_valid_design_and_says_so():
    design = cd.kriging_design(FIELD, cd.grid(20, dim=2), 9, min_distance=0.2, time_limit=0)
    assert design.stopped_early
    assert "stopped early" in repr(design)
    assert len(design) == 9
    assert pdist(design.points).min() >= 0.2 - 1e-12


@pytest.mark.parametrize(
    ("name", "relative_loss", "absolute_loss"), [("imse", 0.005, 0), ("gv", 0, 0.05), ("max_variance", 0.05, 0)]
)
@pytest.mark.slow
def test_the_staged_search_nears_the_whole_one(name, relative_loss, absolute_loss, rng, monkeypatch):
    points = rng.random((1200, 2))
    options = {"existing": [[0.3, 0.3]], "min_distance": 0.1, "criterion": name, "effort": 0.5}
    whole = cd.kriging_design(FIELD, points, 8, **options)

    monkeypatch.setattr(limits.WHOLE_SEARCH_SIZE, 300)
    monkeypatch.setattr(limits.STAND_IN_SIZE, 300)
    staged = cd.kriging_design(FIELD, points, 8, **options)
    assert staged.value <= whole.value + relative_loss * whole.value + absolute_loss


@pytest.mark.slow
def test_ten_of_100_000_points_need_no_square_matrix(rng):
    points = rng.random((100_000, 2))
    tracemalloc.start()
    design = cd.kriging_design(FIELD, points, 10, effort=0.03)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 1e9
    assert design.value == pytest.approx(FIELD.variance(design.points, points).mean())
    assert design.lower_bound < design.value
