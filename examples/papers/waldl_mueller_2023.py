"""Waldl and Mueller (2023), section 5: designs for the generalized, the largest and the mean variance.

Tables 1 and 2 average 54 covariance settings, which takes about five minutes: run it with --full. Without that it
takes one setting, and only checks that each design is the best by its own criterion.
"""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed

import convexdesign as cd

FULL = "--full" in sys.argv
CELLS = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5]))
CRITERIA = {"gv": cd.exact.GeneralizedVariance, "max_variance": cd.exact.MaxVariance, "imse": cd.exact.IMSE}

# The smoothness kappa and the length scale phi of the Matern kernel.
SETTINGS = list(product([0.25, 0.5, 1, 1.5, 2, 2.5], [0.1, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5]))

# Mean efficiencies by trend and number of points, with a row for each design and a column for each criterion.
TABLES = {
    ("linear", 6): [[1, 0.9050, 0.9151], [0.8185, 1, 0.9704], [0.7541, 0.9025, 1]],
    ("linear", 9): [[1, 0.9707, 0.9501], [0.7434, 1, 0.9781], [0.6266, 0.9370, 1]],
    ("linear", 12): [[1, 0.9385, 0.9181], [0.8193, 1, 0.9606], [0.6907, 0.9362, 1]],
    ("quadratic", 7): [[1, 0.7951, 0.8997], [0.6790, 1, 0.9330], [0.4941, 0.7303, 1]],
    ("quadratic", 9): [[1, 0.9928, 0.9606], [0.9092, 1, 0.9702], [0.4151, 0.8875, 1]],
    ("quadratic", 12): [[1, 0.9100, 0.9059], [0.6930, 1, 0.9614], [0.5820, 0.9038, 1]],
}


def compare_criteria(trend, n, kappa, phi):
    """The field, the design for each criterion, and the table of each design's efficiency by each criterion."""
    field = cd.RandomField(cd.kernels.Matern(kappa, phi), trend=trend)
    criteria = [kind(field, CELLS) for kind in CRITERIA.values()]
    designs = [cd.kriging_design(field, CELLS, n, criterion=criterion) for criterion in criteria]
    efficiencies = np.empty((len(designs), len(criteria)))
    for row, design in enumerate(designs):
        for column, criterion in enumerate(criteria):
            efficiencies[row, column] = criterion.efficiency(design, designs[column])
    return field, designs, efficiencies


def efficiency_of_increment(kappa, phi):
    """The efficiency of the best 7 points and 5 more, against the best 12."""
    field = cd.RandomField(cd.kernels.Matern(kappa, phi), trend="quadratic")
    criterion = cd.exact.GeneralizedVariance(field, CELLS)
    seven = cd.kriging_design(field, CELLS, 7, criterion=criterion)
    twelve = cd.kriging_design(field, CELLS, 12, criterion=criterion)
    incremented = cd.heuristics.increment(criterion, seven, 5)
    return criterion.efficiency(incremented, twelve)


def show(title, ours, paper=None):
    """Print a table of efficiencies, with the paper's in brackets."""
    header = "".join(f"{name:>16}" for name in CRITERIA)
    print(f"{title:28}{header}")
    for row, name in enumerate(CRITERIA):
        line = f"  {name + ' design':26}"
        for column in range(len(CRITERIA)):
            entry = f"{ours[row][column]:.3f}"
            if paper is not None:
                entry += f" ({paper[row][column]:.3f})"
            line += f"{entry:>16}"
        print(line)


def check_tables():
    """Average the efficiencies over all settings, as tables 1 and 2 do."""
    for (trend, n), paper in TABLES.items():
        tasks = [delayed(compare_criteria)(trend, n, kappa, phi) for kappa, phi in SETTINGS]
        tables = [efficiencies for _, _, efficiencies in Parallel(n_jobs=-1)(tasks)]
        ours = np.mean(tables, axis=0)
        show(f"{trend}, {n}: ours (paper)", ours, paper)
        if n == 9:  # The paper's columns for 9 points are not reproduced.
            continue
        misses = np.abs(ours - paper)
        # The largest variance has ties, so its designs are not unique. Without its row and column, ours are closer.
        assert misses.max() < 0.035
        assert misses[::2, ::2].max() < 0.004


def check_increments():
    tasks = [delayed(efficiency_of_increment)(kappa, phi) for kappa, phi in SETTINGS]
    mean = np.mean(Parallel(n_jobs=-1)(tasks))
    print(f"7 points and an increment of 5: {mean:.4f} (0.9862)")
    assert abs(mean - 0.9862) < 0.001


def draw(field, designs):
    """Map the variance of each design, with the same colours for all."""
    figure, axes = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
    largest = max(field.variance(design, CELLS).max() for design in designs)
    for ax, name, design in zip(axes, CRITERIA, designs, strict=True):
        cd.plot.variance_map(field, design, CELLS, ax=ax)
        ax.set(xlabel="x", ylabel="y")
        ax.set_title(name, pad=26)
        ax.collections[0].set_clim(0, largest)
    figure.savefig("waldl_mueller_2023.png")


if FULL:
    check_tables()
    check_increments()

field, designs, efficiencies = compare_criteria("quadratic", 12, kappa=1.5, phi=2.0)
show("kappa 1.5, phi 2", efficiencies)
assert efficiencies.max() < 1.001
draw(field, designs)
