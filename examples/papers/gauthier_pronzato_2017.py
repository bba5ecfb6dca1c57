"""Gauthier and Pronzato (2017), section 7.1: from a relaxed IMSE to 24 points."""

import matplotlib.pyplot as plt

import convexdesign as cd

target = cd.grid(33, dim=2)
field = cd.RandomField(cd.kernels.Matern(1.5, length_scale=0.15, separable=True))
criterion = cd.AOptimality(field.linearize(target, rank=22), n=22)
solution = cd.DesignProblem(criterion).solve()
extraction = cd.extract(criterion, solution)
imse = cd.exact.IMSE(field, target)
design = cd.heuristics.exchange(imse, extraction.indices)

print(f"{'':28}{'paper':>8}{'ours':>8}")
for name, paper, ours in [
    ("sum of 22 eigenvalues", 0.7648, field.spectrum(target, rank=22).eigenvalues.sum()),
    ("support points", 52, len(solution.support)),
    ("suggested size", 24, extraction.suggested_n),
    ("efficiency before descent", 0.9937, imse.efficiency(extraction.indices, design)),
]:
    print(f"{name:28}{paper:8.4g}{ours:8.4g}")
    assert round(ours, 4) == paper

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
cd.plot.measure(solution, target, ax=left)
cd.plot.extraction_path(extraction, ax=middle)
cd.plot.variance_map(field, design, target, ax=right)
for ax in (left, right):
    ax.set(xlabel="x", ylabel="y")
figure.savefig("gauthier_pronzato_2017.png")
