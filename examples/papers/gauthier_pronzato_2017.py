"""Gauthier and Pronzato (2017), section 7: from a relaxed IMSE to points, on a grid, a Halton set and with a trend."""

import matplotlib.pyplot as plt
from scipy.stats import qmc

import convexdesign as cd

# Section 7.2: the number of points, their efficiency as extracted, and that after a local descent.
HALTON_EFFICIENCIES = [(22, 0.9738, 0.9994), (23, 0.9814, 1), (24, 0.9755, 1), (25, 0.9715, 0.9944)]


def relaxed(field, target, rank, **options):
    """The A-criterion of the field's first `rank` modes, which stands in for the IMSE, and its optimal measure."""
    model = field.linearize(target, rank=rank, **options)
    criterion = cd.AOptimality(model, n=22)
    return criterion, cd.DesignProblem(criterion).solve()


def check(name, paper, ours, within=5e-5):
    """By default, ours must agree with the four decimals that the paper prints."""
    print(f"{name:44}{paper:8.4g}{ours:8.4g}")
    assert abs(ours - paper) <= within, name


def draw_measure(ax, title, solution, points):
    cd.plot.measure(solution, points, ax=ax)
    ax.set(xlabel="x", ylabel="y")
    ax.set_title(title, pad=26)
    ax.collections[0].set_clim(0.05, 0.115)  # The same colours in every panel.


kernel = cd.kernels.Matern(1.5, length_scale=0.15, separable=True)
field = cd.RandomField(kernel)
grid = cd.grid(33, dim=2)

print(f"{'7.1, a grid':44}{'paper':>8}{'ours':>8}")
grid_criterion, grid_solution = relaxed(field, grid, 22)
extraction = cd.extract(grid_criterion, grid_solution)
grid_imse = cd.exact.IMSE(field, grid)
design = cd.heuristics.exchange(grid_imse, extraction.indices)
spectrum = field.spectrum(grid, rank=22)
check("sum of 22 eigenvalues", 0.7648, spectrum.eigenvalues.sum())
check("support points", 52, len(grid_solution.support))
check("suggested size", 24, extraction.suggested_n)
check("efficiency before descent", 0.9937, grid_imse.efficiency(extraction.indices, design))

print("7.2, a Halton set")
halton = qmc.Halton(2, scramble=False).random(1090)[1:]
halton_criterion, halton_solution = relaxed(field, halton, 22)
halton_imse = cd.exact.IMSE(field, halton)
check("support points", 48, len(halton_solution.support))
for n, as_extracted, after_descent in HALTON_EFFICIENCIES:
    extracted = cd.extract(halton_criterion, halton_solution, n).indices
    descended = cd.heuristics.exchange(halton_imse, extracted, near=8)
    best = cd.heuristics.exchange(halton_imse, extracted, steps=200)
    check(f"efficiency of {n} extracted points", as_extracted, halton_imse.efficiency(extracted, best), within=0.003)
    check("  after a local descent", after_descent, halton_imse.efficiency(descended, best), within=0.006)

print("7.4, a linear trend")
trended = cd.RandomField(kernel, trend="linear")
_, direct_solution = relaxed(trended, grid, 22, method="direct")
_, reduced_solution = relaxed(trended, grid, 19)
check("variance left by 22 modes and the trend", 0.2352, spectrum.residual)
check("the same by 19 of the reduced kernel", 0.2370, trended.spectrum(grid, rank=19).residual)
check("support points", 56, len(direct_solution.support))
check("the same for the reduced kernel", 48, len(reduced_solution.support))
assert trended.spectrum(grid, rank=25, trend_covariance=1).residual < spectrum.residual

figure, axes = plt.subplots(2, 3, figsize=(15, 9), layout="constrained")
draw_measure(axes[0, 0], "7.1, a grid", grid_solution, grid)
draw_measure(axes[1, 0], "7.2, a Halton set", halton_solution, halton)
draw_measure(axes[1, 1], "7.4, a linear trend beside the modes", direct_solution, grid)
draw_measure(axes[1, 2], "7.4, the reduced kernel", reduced_solution, grid)
cd.plot.extraction_path(extraction, ax=axes[0, 1])
cd.plot.variance_map(field, design, grid, ax=axes[0, 2])
axes[0, 2].set(xlabel="x", ylabel="y")
figure.savefig("gauthier_pronzato_2017.png")
