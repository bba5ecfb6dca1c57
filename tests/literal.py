"""The textbook formulas, written without the package's algebra, to test against."""

import numpy as np


def trend_matrix(trend, x):
    x = np.asarray(x, float)
    if trend is None:
        return np.zeros((len(x), 0))
    columns = [np.ones(len(x))]
    if trend != "constant":
        columns += list(x.T)
    if trend == "quadratic":
        columns += [x[:, i] * x[:, j] for i in range(x.shape[1]) for j in range(i + 1)]
    return np.column_stack(columns)


def kriging(kernel, trend, sites, at, noise=0.0):
    """The weights and error covariance, from the bordered system."""
    gram = kernel(sites) + np.diag(np.broadcast_to(noise, len(sites)))
    basis = trend_matrix(trend, sites)
    system = np.block([[gram, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])
    cross = kernel(sites, at)
    weights = np.linalg.solve(system, np.vstack([cross, trend_matrix(trend, at).T]))[: len(sites)].T
    return weights, kernel(at) - weights @ cross - cross.T @ weights.T + weights @ gram @ weights.T


def score(name, kernel, trend, sites, noise, target, weights):
    basis = trend_matrix(trend, sites)
    if basis.size and np.linalg.matrix_rank(basis) < basis.shape[1]:
        return np.inf
    covariance = kriging(kernel, trend, sites, target, noise)[1]
    if name == "imse":
        return weights @ covariance.diagonal()
    if name == "max_variance":
        return covariance.diagonal().max()
    exact = sites[np.broadcast_to(noise, len(sites)) == 0]
    rest = ~(target[:, None] == exact).all(axis=2).any(axis=1)
    return np.linalg.slogdet(covariance[np.ix_(rest, rest)])[1]


def gradient(function, x, step=1e-6):
    x = np.asarray(x, float)
    moves = np.eye(x.size).reshape(-1, *x.shape) * step
    return np.reshape([(function(x + h) - function(x - h)) / (2 * step) for h in moves], x.shape)


def hessian(function, x, step=1e-4):
    """The matrix of second derivatives at a vector, by central differences of central differences."""
    rows = []
    for move in step * np.eye(len(x)):
        rise = gradient(function, x + move, step) - gradient(function, x - move, step)
        rows.append(rise / (2 * step))
    return np.array(rows)
