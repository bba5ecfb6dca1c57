"""Problems as users declare them, with their optima. `python declared.py NAME` solves one and prints its time.

They use only calls of the first release, so that it can be timed on them too.
"""

import itertools
import json
import sys
import time

import cvxpy as cp
import numpy as np

import convexdesign as cd

P, rng = cd.DesignProblem, np.random.default_rng


def quadratic(X):
    pairs = itertools.combinations_with_replacement(X.T, 2)
    return np.column_stack([np.ones(len(X)), X, *(a * b for a, b in pairs)])


def cube(levels, dim):
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=dim)))


def blur(size, count=200):
    t, s = (np.arange(size) + 0.5) / size, np.linspace(0, 1, count)
    K = np.exp(-((s[:, None] - t) ** 2) / (2 * 0.03**2)) / size / 0.075
    return K, K @ (1.0 * ((t > 0.2) & (t < 0.4)) + 2 * ((t > 0.6) & (t < 0.7))) + 1e-2 * rng(0).normal(size=count)


def e_optimal():
    return P(cd.EOptimality(quadratic(cube(27, 3))))


def e_with_100_parameters():
    F = np.vstack([np.eye(100), rng(0).normal(size=(1900, 100))])
    return P(cd.EOptimality(F / np.linalg.norm(F, axis=1, keepdims=True)))


def g_optimal():
    return P(cd.GOptimality(quadratic(rng(0).uniform(-1, 1, (2000, 5)))))


def maximin():
    x = np.linspace(0, 150, 1501)
    parts = [cd.DOptimality(np.c_[np.ones(1501), np.log(x + h), 2 / (x + h)]) for h in np.geomspace(1, 15, 200)]
    return P(cd.WorstCase([part - P(part).solve().value for part in parts]))


def smooth_term():
    return P(cd.DOptimality(quadratic(rng(0).uniform(-1, 1, (2000, 5)))) + 10 * cd.Term(lambda w: cp.sum_squares(w)))


def entropy():
    return P(cd.DOptimality(quadratic(cube(13, 3))) + 0.1 * cd.penalties.Entropy())


def criterion_as_constraint():
    F = quadratic(cube(13, 3))
    return P(cd.DOptimality(F), lambda w: [cd.AOptimality(F).expression(w) <= 32])


def sensors():
    return P(cd.DOptimality(rng(0).normal(size=(10000, 20))), lambda w: [w <= 1 / 3000])


def sensors_in_counts():
    criterion = cd.DOptimality(rng(0).normal(size=(1000, 20)))
    return P(criterion, lambda w: [cp.sum(w) == 100, w <= 1], domain="nonnegative")


def _moments(kernel, size):
    X = rng(0).uniform(size=(size, 2))
    criterion = cd.MMD(kernel, cd.Uniform([0, 0], [1, 1]), X)
    return P(criterion, lambda w: [X.T @ w == [0.55, 0.5], (X**2).T @ w == [0.37, 1 / 3]])


def mmd_rough():
    return _moments(cd.kernels.Matern(1.5, length_scale=0.2, separable=True), 2001)


def mmd_smooth():
    return _moments(cd.kernels.Gaussian(0.2), 2000)


def nonnegative_fit():
    return P(cd.Misfit(*blur(4000)) + 0.1 / 4000 * cd.penalties.Ridge(), domain="nonnegative")


def image():
    one, truth = blur(32, 32)[0], np.zeros((32, 32))
    truth[8:16, 8:24] = 1
    K = np.kron(one, one)
    variation = cd.Term(lambda w: cp.tv(cp.reshape(w, (32, 32), order="C")))
    return P(cd.Misfit(K, K @ truth.ravel() + 1e-2 * rng(0).normal(size=1024)) + 0.002 * variation, domain="free")


OPTIMA = {
    e_optimal: -0.2,
    e_with_100_parameters: -0.01,
    g_optimal: 21,
    maximin: 0.27226993,
    smooth_term: 23.9305993,
    entropy: 7.8887681,
    criterion_as_constraint: 7.6448231,
    sensors: -6.3734721,
    sensors_in_counts: -100.130997,
    mmd_rough: 0.00327119,
    mmd_smooth: 0.00330094738,
    nonnegative_fit: 0.07498009,
    image: 0.17580413,
}

if __name__ == "__main__":
    cd.kernels.Gaussian()([0.0])
    problem = globals()[sys.argv[1]]()
    print(flush=True)
    start = time.perf_counter()
    try:
        solution = problem.solve()
        print(json.dumps([time.perf_counter() - start, solution.status, solution.value]))
    except cd.DesignError:
        print(json.dumps([None, "refused", None]))
