"""The formulas of each cone in the interior-point method, against their definitions."""

import numpy as np
import pytest
from scipy import sparse

from convexdesign.convex.subproblems import Curvature, MatrixInequality
from convexdesign.convex.subproblems._cones import Bounds, Equalities, Inequalities, SecondOrderCones, SemidefiniteCone
from convexdesign.convex.subproblems._system import StructuredMatrix

SIZE = 40
CONE_ROWS = [slice(0, 3), slice(3, 7)]
MU = 0.7
KINDS = ["bounds", "inequalities", "second order", "small matrix", "large matrix", "rank one"]


def sparse_rows(rng):
    """Seven rows, of which the first is too wide for the sparse part."""
    rows = rng.normal(size=(7, SIZE))
    rows[1:, 5:] = 0
    return sparse.csr_array(rows)


def new_block(kind, rng):
    if kind == "bounds":
        lower = np.where(np.arange(SIZE) % 3, -1.0, -np.inf)
        upper = np.where(np.arange(SIZE) % 2, 2.0, np.inf)
        return Bounds(lower, upper)
    if kind == "equalities":
        return Equalities(sparse_rows(rng), rng.normal(size=7))
    if kind == "inequalities":
        return Inequalities(sparse_rows(rng), rng.normal(size=7))
    if kind == "second order":
        return SecondOrderCones(sparse_rows(rng), rng.normal(size=7), [3, 4])
    rank, width = {"small matrix": (2, 3), "large matrix": (2, 5), "rank one": (1, 5)}[kind]
    factors = rng.normal(size=(SIZE - 2, rank, width))
    return SemidefiniteCone(MatrixInequality(factors, -np.eye(width), SIZE - 1, np.eye(width) + 0.1), SIZE)


def started_block(kind, rng):
    block = new_block(kind, rng)
    block.start(rng.uniform(-0.5, 0.5, SIZE), np.full(SIZE, 0.1), MU)
    return block


def random_step(block, rng):
    step = rng.normal(size=block.slack.shape)
    return (step + step.T) / 2


def scaled_block(kind, rng):
    """A block off the central path, and the matrix to which it has added its scaling."""
    block = started_block(kind, rng)
    if kind != "equalities":
        step = random_step(block, rng)
        block.dual = block.dual + 0.6 * step / block.inverse_step_limit(block.dual, step)
    matrix = StructuredMatrix(Curvature(np.zeros(0)), SIZE)
    block.add_scaling_to(matrix)
    return block, matrix


def least_eigenvalue(kind, point):
    """Positive inside the cone, and zero on its boundary."""
    if kind == "second order":
        return min(point[rows][0] - np.linalg.norm(point[rows][1:]) for rows in CONE_ROWS)
    if point.ndim == 2:
        return np.linalg.eigvalsh(point)[0]
    return point.min()


def jordan_product(a, b):
    products = []
    for rows in CONE_ROWS:
        products.append([a[rows] @ b[rows]])
        products.append(a[rows][0] * b[rows][1:] + b[rows][0] * a[rows][1:])
    return np.concatenate(products)


JORDAN_IDENTITY = np.array([1.0, 0, 0, 1, 0, 0, 0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_block_starts_inside_its_cone_and_on_the_central_path(kind, rng):
    block = started_block(kind, rng)
    assert least_eigenvalue(kind, block.slack) > 0
    assert np.vdot(block.slack, block.dual) == pytest.approx(MU * block.degree)
    if kind == "second order":
        assert jordan_product(block.slack, block.dual) == pytest.approx(MU * JORDAN_IDENTITY)
    elif block.slack.ndim == 2:
        assert block.slack @ block.dual == pytest.approx(MU * np.eye(len(block.slack)))
    else:
        assert block.slack * block.dual == pytest.approx(MU)


@pytest.mark.parametrize("kind", [*KINDS, "equalities"])
def test_a_block_adds_its_scaling_between_its_map_and_the_adjoint(kind, rng):
    block, matrix = scaled_block(kind, rng)
    x = rng.normal(size=SIZE)
    dual = random_step(block, rng)
    assert block.adjoint(dual) @ x == pytest.approx(np.vdot(dual, block.apply(x)))
    assert matrix.times(x) == pytest.approx(block.adjoint(block.scaled(block.apply(x))))


@pytest.mark.parametrize("kind", KINDS)
def test_the_scaling_takes_the_slack_to_the_multiplier(kind, rng):
    block, _ = scaled_block(kind, rng)
    assert block.scaled(block.slack) == pytest.approx(block.dual)
    assert block.affine_target() == pytest.approx(-block.dual)


@pytest.mark.parametrize("kind", KINDS)
def test_the_longest_step_ends_on_the_boundary(kind, rng):
    block = started_block(kind, rng)
    step = random_step(block, rng) - block.slack
    longest = 1 / block.inverse_step_limit(block.slack, step)
    assert least_eigenvalue(kind, block.slack + longest * step) == pytest.approx(0, abs=1e-9)
    assert least_eigenvalue(kind, block.slack + 0.99 * longest * step) > 0
    assert block.inverse_step_limit(block.slack, block.slack) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_corrector_solves_the_linearised_central_path(kind, rng):
    block, _ = scaled_block(kind, rng)
    s = block.slack
    z = block.dual
    predicted_ds = random_step(block, rng)
    predicted_dz = random_step(block, rng)
    ds = random_step(block, rng)
    dz = block.target(0.3, predicted_ds, predicted_dz) - block.scaled(ds)

    if kind == "second order":
        root = block._times_root
        inverse_root = block._times_inverse_root
        assert inverse_root(s) == pytest.approx(root(z))
        linear_part = jordan_product(root(z), root(z + dz) + inverse_root(ds))
        second_order_part = jordan_product(inverse_root(predicted_ds), root(predicted_dz))
        assert linear_part + second_order_part == pytest.approx(0.3 * JORDAN_IDENTITY)
    elif s.ndim == 2:
        unsymmetric = (0.3 * np.eye(len(s)) - z @ s - z @ ds - predicted_dz @ predicted_ds) @ np.linalg.inv(s)
        assert dz == pytest.approx((unsymmetric + unsymmetric.T) / 2)
    else:
        assert s * z + s * dz + z * ds + predicted_ds * predicted_dz == pytest.approx(0.3)
