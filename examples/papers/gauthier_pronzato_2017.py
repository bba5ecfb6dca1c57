"""Gauthier and Pronzato (2017), section 7: from a relaxed IMSE to points, on a grid, a Halton set and with a trend."""

import matplotlib.pyplot as plt
from scipy.stats import qmc

import convexdesign as cd

kernel, target = cd.kernels.Matern(1.5, length_scale=0.15, separable=True), cd.grid(33, dim=2)
field, trended = cd.RandomField(kernel), cd.RandomField(kernel, trend="linear")


def relaxed(field, target, rank, **options):
    criterion = cd.AOptimality(field.linearize(target, rank=rank, **options), n=22)
    return criterion, cd.DesignProblem(criterion).solve()


def show(name, paper, ours, within=5e-5):
    print(f"{name:44}{paper:8.4g}{ours:8.4g}")
    assert abs(ours - paper) <= within, name


print(f"{'7.1, a grid':44}{'paper':>8}{'ours':>8}")
criterion, solution = relaxed(field, target, 22)
extraction, imse = cd.extract(criterion, solution), cd.exact.IMSE(field, target)
design = cd.heuristics.exchange(imse, extraction.indices)
show("sum of 22 eigenvalues", 0.7648, field.spectrum(target, rank=22).eigenvalues.sum())
show("support points", 52, len(solution.support))
show("suggested size", 24, extraction.suggested_n)
show("efficiency before descent", 0.9937, imse.efficiency(extraction.indices, design))

print("7.2, a Halton set")
halton = qmc.Halton(2, scramble=False).random(1090)[1:]
scattered, imse = relaxed(field, halton, 22), cd.exact.IMSE(field, halton)
show("support points", 48, len(scattered[1].support))
for n, extracted, descended in [(22, 0.9738, 0.9994), (23, 0.9814, 1), (24, 0.9755, 1), (25, 0.9715, 0.9944)]:
    start = cd.extract(*scattered, n).indices
    near, best = cd.heuristics.exchange(imse, start, near=8), cd.heuristics.exchange(imse, start, steps=200)
    show(f"efficiency of {n} extracted points", extracted, imse.efficiency(start, best), 0.003)
    show("  after a local descent", descended, imse.efficiency(near, best), 0.006)

print("7.4, a linear trend")
direct, reduced = relaxed(trended, target, 22, method="direct"), relaxed(trended, target, 19)
show("variance left by 22 modes and the trend", 0.2352, field.spectrum(target, rank=22).residual)
show("the same by 19 of the reduced kernel", 0.2370, trended.spectrum(target, rank=19).residual)
show("support points", 56, len(direct[1].support))
show("the same for the reduced kernel", 48, len(reduced[1].support))
assert trended.spectrum(target, rank=25, trend_covariance=1).residual < field.spectrum(target, rank=22).residual

figure, axes = plt.subplots(2, 3, figsize=(15, 9), layout="constrained")
for ax, (title, (_, found), points) in zip(
    [axes[0, 0], *axes[1]],
    [
        ("7.1, a grid", (criterion, solution), target),
        ("7.2, a Halton set", scattered, halton),
        ("7.4, a linear trend beside the modes", direct, target),
        ("7.4, the reduced kernel", reduced, target),
    ],
    strict=True,
):
    cd.plot.measure(found, points, ax=ax).set(xlabel="x", ylabel="y")
    ax.set_title(title, pad=26)
    ax.collections[0].set_clim(0.05, 0.115)
cd.plot.extraction_path(extraction, ax=axes[0, 1])
cd.plot.variance_map(field, design, target, ax=axes[0, 2]).set(xlabel="x", ylabel="y")
figure.savefig("gauthier_pronzato_2017.png")
