import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import convexdesign as cd

os.environ.setdefault("MPLBACKEND", "Agg")
if "PYTEST_XDIST_WORKER" in os.environ:  # The workers already fill the cores.
    threadpool_limits(1)


@pytest.fixture(scope="session")
def meuse():
    """The Meuse data of R's sp package, from the folder in MEUSE_DATA or a data folder beside the checkout."""
    beside = sorted(Path(__file__).resolve().parents[2].glob("*/data/meuse_gstat.csv"))
    folder = Path(os.environ.get("MEUSE_DATA") or (beside[0].parent if beside else "missing"))
    if not (folder / "meuse_gstat.csv").exists():
        pytest.skip("the Meuse files are not part of the project")
    sites, cells, gstat = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1) for name in ("meuse", "meuse_grid", "meuse_gstat")
    )
    return SimpleNamespace(folder=folder, sites=sites, cells=cells, gstat=gstat)


@pytest.fixture(scope="session")
def square():
    """The example of Gauthier and Pronzato (2017), section 7.1."""
    field = cd.RandomField(cd.kernels.Matern(1.5, length_scale=0.15, separable=True))
    target = cd.grid(33, dim=2)
    criterion = cd.AOptimality(field.linearize(target, rank=22), n=22)
    return SimpleNamespace(field=field, target=target, criterion=criterion)


@pytest.fixture
def rng():
    return np.random.default_rng(1)
