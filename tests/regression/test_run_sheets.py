"""Designs of n runs, against classical designs and brute force."""

import itertools

import numpy as np
import pytest

from convexdesign import Regression, Uniform, optimal_design


def test_several_responses_and_a_jacobian():
    def both(x, p):
        time = x[:, 0]
        decay = np.exp(-p[0] * time)
        return np.c_[decay, p[1] * time * decay]

    def jacobian(x, p):
        time = x[:, 0]
        decay = np.exp(-p[0] * time)
        first = np.c_[-time * decay, 0 * time]
        second = np.c_[-p[1] * time**2 * decay, time * decay]
        return np.stack([first, second], axis=1)

    numerical = Regression(both, parameters=[0.7, 2], noise=[1, 4])
    analytic = Regression(both, parameters=[0.7, 2], noise=[1, 4], jacobian=jacobian)
    grid = np.linspace(0, 8, 161)
    rows = analytic.linearize(grid).regressors
    assert numerical.linearize(grid).regressors == pytest.approx(rows, abs=1e-8)

    # The run at time 0 tells nothing.
    single_runs = (rows.mT @ rows)[1:]
    pairs = (single_runs[:, None] + single_runs) / 2
    best = np.trace(np.linalg.inv(pairs), axis1=2, axis2=3).min()
    design = optimal_design(numerical, Uniform(0, 8), 2, criterion="A")
    assert best * 0.999 <= design.value <= best * (1 + 1e-6)


def test_a_thin_region_is_found():
    components = {f"x{j}": Uniform(0, 1) for j in range(10)}
    design = optimal_design("linear", components, 10, where=" + ".join(components) + " == 1", effort=0.2)
    assert design.points.max(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("levels", [[-1, 1], Uniform(-1, 1)])
def test_a_factorial_in_two_blocks_is_orthogonal(levels):
    table = optimal_design("interactions", dict.fromkeys("abc", levels), 8, blocks=2).table
    assert table.block.tolist() == [1] * 4 + [2] * 4
    # The blocks are confounded with the one effect that the model lacks.
    block_signs = 2 * table.block - 3
    assert abs((table.a * table.b * table.c) @ block_signs) == 8
    assert len(table.drop_duplicates()) == 8


def test_fifteen_factors_in_sixteen_runs_are_a_hadamard_matrix():
    design = optimal_design("linear", {f"x{j}": [-1, 1] for j in range(15)}, 16)
    rows = np.c_[np.ones(16), design.points]
    assert (rows.T @ rows == 16 * np.eye(16)).all()


@pytest.mark.parametrize("criterion", "DAI")
def test_candidates_give_the_best_runs_and_a_proved_bound(criterion, rng):
    x = np.r_[-1, rng.uniform(-1, 1, 6), 1]
    rows = np.vander(x, 3)
    definitions = {
        "D": lambda covariance: np.linalg.slogdet(covariance)[1],
        "A": np.trace,
        "I": lambda covariance: np.trace(rows @ covariance @ rows.T) / 8,
    }
    best = np.inf
    for runs in itertools.combinations_with_replacement(range(8), 5):
        if len(set(runs)) >= 3:
            chosen = rows[list(runs)]
            best = min(best, definitions[criterion](np.linalg.inv(chosen.T @ chosen / 5)))

    design = optimal_design("quadratic", x, 5, criterion=criterion)
    assert design.value == pytest.approx(best)
    assert design.proved
    assert design.lower_bound <= design.value
    assert (x[design.indices] == design.points[:, 0]).all()


def test_a_gap_proves_blocked_runs_against_brute_force(rng):
    x = rng.uniform(-1, 1, 5)
    rows = np.vander(x, 3)
    moments = rows.T @ rows / 5
    possible_blocks = itertools.combinations_with_replacement(range(5), 3)
    best = np.inf
    for first, second in itertools.product(possible_blocks, repeat=2):
        with_block_effect = np.c_[rows[[*first, *second]], np.repeat([1, -1], 3)]
        if np.linalg.matrix_rank(with_block_effect) == 4:
            covariance = np.linalg.inv(with_block_effect.T @ with_block_effect / 6)[:3, :3]
            best = min(best, np.trace(covariance @ moments))

    design = optimal_design("quadratic", x, 6, blocks=2, criterion="I", gap=1e-6, effort=0.01)
    assert design.value == pytest.approx(best)
    assert best * (1 - 1e-6) <= design.lower_bound <= best


def test_the_order_is_seeded_and_workers_change_nothing():
    factors = {"temp": Uniform(20, 80), "time": Uniform(1, 5), "catalyst": ["A", "B"]}

    def points(seed, n_jobs):
        return optimal_design("linear", factors, 8, rng=seed, n_jobs=n_jobs, effort=0.2).points

    first = points(seed=1, n_jobs=1)
    assert (first == points(seed=1, n_jobs=2)).all()
    assert (first != points(seed=2, n_jobs=1)).any()


def test_a_mixtures_centre_is_the_mean_of_its_corners():
    components = {"drug": Uniform(1, 5), "binder": Uniform(5, 15), "filler": Uniform(0, 100)}
    design = optimal_design("linear", components, 4, where="drug + binder + filler == 100", centre_points=1)
    distances = np.abs(design.points - [3, 10, 87]).max(axis=1)
    assert distances.min() < 1e-9


def test_centre_points_visit_every_level_and_later_blocks_go_on_counting():
    factors = {"x": Uniform(0, 1), "a": ["A", "B", "C"], "b": ["y", "n"]}
    first = optimal_design("linear", factors, 12, blocks=2, centre_points=3, effort=0.1).table
    centres = first[first.x == 0.5]
    assert set(centres.a) == {"A", "B", "C"}
    assert set(centres.b) == {"y", "n"}

    later = optimal_design("linear", factors, 4, blocks=2, existing=first, effort=0.1)
    assert set(later.blocks) == {3, 4}


def test_replicates_repeat_different_runs_and_the_most_useful_first():
    # On -1, 0 and 1, the A-optimal weights of a quadratic are 1/4, 1/2 and 1/4.
    one = optimal_design("quadratic", [-1, 0, 1], 4, criterion="A", replicates=1, effort=0.1)
    assert sorted(one.points[:, 0]) == [-1, 0, 0, 1]
    three = optimal_design("quadratic", [-1, 0, 1], 6, criterion="I", replicates=3, effort=0.1)
    assert sorted(three.points[:, 0]) == [-1, -1, 0, 0, 1, 1]
