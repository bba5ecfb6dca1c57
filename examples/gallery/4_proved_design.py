"""The best 6 of 25 stations, proved."""

import numpy as np

import convexdesign as cd

stations, cells = np.random.default_rng(0).random((25, 2)), cd.grid(30, dim=2)
field = cd.RandomField(cd.kernels.Exponential(0.3) + cd.kernels.Nugget(0.1), trend="constant")
print(cd.kriging_design(field, stations, 6, target=cells))
print(best := cd.kriging_design(field, stations, 6, target=cells, gap=1e-6))
ax = cd.plot.variance_map(field, best, cells)
ax.plot(*stations.T, "w+")
ax.set(xlabel="x", ylabel="y", title="Crosses mark all the stations\n\n")
