"""Each rule that rescales an atom is an identity, also where the sizes that chose its unit are far off."""

import cvxpy as cp
import numpy as np
import pytest

from convexdesign.criteria.expressions import _homogeneity

X = cp.Variable(3, nonneg=True)
Y = cp.Variable(3, nonneg=True)
M = cp.Variable((3, 3), symmetric=True)
ATOMS = [
    cp.abs(X - 1),
    cp.cummax(X),
    cp.dotsort(X, np.array([1.0, 2.0])),
    cp.entr(X),
    cp.exp(X),
    cp.geo_mean(X),
    cp.geo_mean(X, approx=False),
    cp.huber(X, 0.8),
    cp.kl_div(X, np.array([0.5, 1.0, 2.0])),
    cp.lambda_max(M),
    cp.lambda_sum_largest(M, 2),
    cp.log(X),
    cp.log1p(X),
    cp.log_det(M),
    cp.log_sum_exp(X),
    cp.logistic(X),
    cp.matrix_frac(X, M),
    cp.max(X),
    cp.maximum(X, Y, 1.1),
    cp.min(X),
    cp.minimum(X, 0.9),
    cp.norm1(X),
    cp.norm_inf(X),
    cp.normNuc(M),
    cp.pnorm(X, 3),
    cp.pnorm(X, 3, approx=False),
    cp.power(X, -0.5),
    cp.power(X, 1.5, approx=False),
    cp.quad_form(X, np.diag([1.0, 2.0, 3.0])),
    cp.quad_over_lin(X, Y[0]),
    cp.rel_entr(X, Y),
    cp.sigma_max(M),
    cp.sum_largest(X, 2),
    cp.tr_inv(M),
]


@pytest.mark.parametrize("size", [1e-7, 1.0, 1e9])
@pytest.mark.parametrize("atom", ATOMS, ids=lambda atom: type(atom).__name__)
def test_a_rescaled_atom_has_the_same_values_and_curvature(atom, size, rng):
    rescaled = _homogeneity.rescaled_atom(atom, atom.args, lambda part: np.full(part.shape, size))
    assert rescaled.curvature == atom.curvature
    for _ in range(5):
        X.value = rng.uniform(0.2, 2, 3)
        Y.value = rng.uniform(0.2, 2, 3)
        root = rng.normal(size=(3, 6))
        M.value = root @ root.T
        assert rescaled.value == pytest.approx(atom.value, rel=1e-10)


def test_every_tabled_rule_is_tested():
    assert {*_homogeneity._JOINTLY_HOMOGENEOUS, *_homogeneity._DEGREES} <= {type(atom) for atom in ATOMS}
