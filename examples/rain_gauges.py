"""Extending a monitoring network: rain gauges around Vancouver Island, with elevation in the trend.

The elevations are real, from topobathy.npz in matplotlib's sample data. The existing gauges, the costs and
the covariance are invented.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import convexdesign as cd

with cbook.get_sample_data("topobathy.npz") as data:
    longitude, latitude = np.meshgrid(data["longitude"] - 360, data["latitude"])
    elevation = data["topo"]
cells = np.column_stack([longitude.ravel(), latitude.ravel(), elevation.ravel()])
land = cells[cells[:, 2] > 0]


def linear_in_elevation(points):
    return np.column_stack([np.ones(len(points)), points[:, 2]])


# The kernel reads longitude and latitude, in kilometres; the trend reads the third column.
kernel = (cd.kernels.Matern(1.5, length_scale=50) + cd.kernels.Nugget(0.05)).on_sphere()
field = cd.RandomField(kernel, trend=linear_in_elevation)

lowland = land[land[:, 2] < 100]
existing = np.random.default_rng(0).choice(lowland, 10, replace=False)
cost = 1 + land[:, 2] / 500

design = cd.kriging_design(field, land, 20, existing=existing, min_distance=15, cost=cost, budget=50, effort=0.5)
print(f"mean variance {field.imse(existing, land):.3f} before, {design.value:.3f} after")
print(f"cost {cost[design.indices].sum():.1f} of 50")

figure, ax = plt.subplots(figsize=(7.5, 5), layout="constrained")
cd.plot.variance_map(field, design, land, existing=existing, ax=ax)
figure.savefig("rain_gauges.png", dpi=110)
