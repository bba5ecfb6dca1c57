"""SciPy's sparse matrices give what their dense forms give."""

import numpy as np
import pytest
from scipy import sparse

import convexdesign as cd

F = np.array([[1.0, 0, 0], [0, 2, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1]])
WEIGHTS = np.arange(1, 6) / 15


@pytest.mark.parametrize("storage", [sparse.csr_array, sparse.coo_array, sparse.csc_matrix])
def test_sparse_arguments_equal_dense_ones(storage):
    def values(stored):
        model = cd.LinearModel(stored(F), prior_precision=stored(np.eye(3))).after(stored(F[:2]))
        criteria = [
            cd.DOptimality(stored(F)),
            cd.EOptimality(stored(F)),
            cd.AOptimality(model, parameters=stored(F[3:])),
            cd.IOptimality(model, at=stored(F[:2])),
            cd.GOptimality(model, at=stored(F[:2])),
        ]
        return [criterion.value(WEIGHTS) for criterion in criteria]

    assert values(storage) == pytest.approx(values(np.asarray))


def test_sparse_entries_are_checked():
    with pytest.raises(cd.InputError, match="NaN at row 0, column 1"):
        cd.LinearModel(sparse.csr_array([[1, np.nan]]))


def test_regressors_too_large_to_make_dense_are_refused():
    with pytest.raises(cd.InputError, match="sparse regressors dense.*GB"):
        cd.LinearModel(sparse.coo_array((10**8, 10**6)))
