"""Point exchange in plain NumPy, as a yardstick. It checks nothing and gives no bound.

A criterion is a function `additions(rest, removed)`: the values of the list `rest` with each candidate added, in the
place of the point `removed`.
"""

import numpy as np


def exchange(additions, starts):
    """The best of the local optima from these starts."""
    best = None
    least = np.inf
    for start in starts:
        design = list(start)
        value = np.inf
        moved = True
        while moved:
            moved = False
            for position in range(len(design)):
                values = additions(design[:position] + design[position + 1 :], design[position])
                if values.min() < value - 1e-10:
                    design[position] = values.argmin()
                    value = values.min()
                    moved = True
        if value < least:
            best = np.array(design)
            least = value
    return best


def random_starts(size, n, count):
    return [np.random.default_rng(seed).choice(size, n, replace=False) for seed in range(count)]


def stratified_starts(strata, quota, count):
    rng = np.random.default_rng(0)
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    return [np.concatenate([rng.choice(some, quota, replace=False) for some in members]) for _ in range(count)]


def within(additions, strata):
    """The criterion for swaps that stay in their stratum."""
    return lambda rest, removed: np.where(strata == strata[removed], additions(rest, removed), np.inf)


def matrix_exchange(function, rows, weights, n):
    """For any function of a stack of information matrices, on the support of some weights."""
    support = np.flatnonzero(weights > 1e-6)
    terms = np.einsum("ia,ib->iab", rows[support], rows[support]) / n
    rng = np.random.default_rng(0)
    odds = weights[support] / weights[support].sum()
    starts = [rng.choice(len(support), n, p=odds) for _ in range(20)]
    ridge = 1e-10 * np.eye(rows.shape[1])
    return support[exchange(lambda rest, removed: function(terms[rest].sum(axis=0) + terms + ridge), starts)]


def imse(covariances, chosen, noise, target=slice(None)):
    cross = covariances[chosen][:, target]
    own = covariances[np.ix_(chosen, chosen)] + noise * np.eye(len(chosen))
    explained = (np.linalg.solve(own, cross) * cross).sum(axis=0)
    return np.mean(covariances.diagonal()[target] - explained)


def mmd(matrix, chosen):
    return matrix[np.ix_(chosen, chosen)].mean() - 2 * matrix[chosen].mean() + matrix.mean()


def field_additions(covariances, noise):
    """The IMSE over the candidates."""
    observed = covariances + noise * np.eye(len(covariances))
    products = covariances @ covariances / len(covariances)
    return imse_additions(observed, products, covariances.diagonal().mean())


def imse_additions(observed, products, total):
    """The IMSE, from the covariances of the observations and the products of their covariances with the target."""

    def additions(rest, removed):
        inverse = np.linalg.inv(observed[np.ix_(rest, rest)])
        inner = products[np.ix_(rest, rest)]
        weights = inverse @ observed[rest]
        variances = np.maximum(observed.diagonal() - (weights * observed[rest]).sum(axis=0), 1e-12)
        error_squares = products.diagonal() + (weights * (inner @ weights - 2 * products[rest])).sum(axis=0)
        values = total - (inverse * inner).sum() - error_squares / variances
        values[rest] = np.inf
        return values

    return additions


def group_additions(observed, products, groups):
    """The IMSE up to a constant, where a candidate is a row of `groups`: observations that are taken together."""
    own_observed = observed[groups[:, :, None], groups[:, None]]
    own_products = products[groups[:, :, None], groups[:, None]]

    def blocks(left, right):
        return left.T[groups] @ right.T[groups].mT

    def additions(rest, removed):
        sites = groups[rest].ravel()
        inverse = np.linalg.inv(observed[np.ix_(sites, sites)])
        inner = products[np.ix_(sites, sites)]
        weights = inverse @ observed[sites]
        errors = own_observed - blocks(weights, observed[sites]) + 1e-12 * np.eye(groups.shape[1])
        error_products = own_products + blocks(weights, inner @ weights - 2 * products[sites])
        gains = np.einsum("iaa->i", np.linalg.solve(errors, error_products))
        gains[rest] = -np.inf
        return -(inverse * inner).sum() - gains

    return additions


def mmd_additions(matrix, n):
    """The squared MMD from the candidates, up to a constant."""
    potential = matrix.mean(axis=0)

    def additions(rest, removed):
        row = matrix[rest].sum(axis=0)
        energies = (row[rest].sum() + 2 * row + matrix.diagonal()) / n**2
        values = energies - 2 * (potential[rest].sum() + potential) / n
        values[rest] = np.inf
        return values

    return additions
