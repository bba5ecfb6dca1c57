import matplotlib.pyplot as plt
import numpy as np
import pytest

import convexdesign as cd

FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.3))


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def test_a_map_colours_only_the_region(ax):
    cells = cd.grid(20, dim=2).points
    cells = cells[np.abs(cells[:, 0] - 0.5) > 0.2]
    assert cd.plot.variance_map(FIELD, cells[:3], cells, existing=cells[-2:], ax=ax) is ax
    mesh, old, new = ax.collections
    assert np.sort(mesh.get_array().compressed()) == pytest.approx(
        np.sort(FIELD.variance(cells[[0, 1, 2, -2, -1]], cells)), abs=1e-12
    )
    assert np.array_equal(new.get_offsets(), cells[:3]) and len(old.get_offsets()) == 2


@pytest.mark.parametrize("shape", [(50, 1), (50, 2), (400, 3)])
def test_maps_and_measures_of_scattered_points(shape, ax, rng):
    points = rng.random(shape)
    assert len(cd.plot.variance_map(FIELD, points[:4], points, ax=ax).collections[-1].get_offsets()) == 4
    solution = cd.DesignProblem(cd.AOptimality(FIELD.linearize(points, rank=4), n=4)).solve()
    drawn = cd.plot.measure(solution, points).collections[-1]
    assert len(drawn.get_segments() if shape[1] == 1 else drawn.get_offsets()) == len(solution.support)


def test_paths_and_pairs(ax, square, rng):
    extraction = cd.extract(square.criterion, cd.DesignProblem(square.criterion).solve())
    assert np.array_equal(cd.plot.extraction_path(extraction, ax=ax).lines[0].get_ydata(), extraction.path)
    sequence = cd.herd(None, rng.random((50, 4)), 10)
    assert np.array_equal(cd.plot.convergence(sequence, label="herding").lines[0].get_ydata(), sequence.path)
    assert len(cd.plot.pairs(sequence).child_axes) == 6
    fit = cd.fredholm_fit(rng.random((9, 5)), rng.random(9), strength=0.1)
    assert np.array_equal(cd.plot.fredholm(fit).child_axes[0].lines[0].get_xdata(), fit.path["misfit"])
