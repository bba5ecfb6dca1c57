"""`design`, `evaluate` and `demo` give what the library gives, and report it rightly."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from command_line import QUICK, parsed, refused, run

import convexdesign as cd
from convexdesign import kernels
from convexdesign.cli._demo import _land
from convexdesign.cli._design import _say_proof

FIELD = cd.RandomField(kernels.Matern(1.5, 300), trend="constant")
KNOWN = "--length-scale 300 --effort 0.1"


def test_design_passes_every_rule_to_the_library(unit_square):
    printed = run(
        "design cells.csv -n 3 --existing stations.csv --kernel exponential --length-scale 0.5,0.2 --rotation 30 "
        "--variance 2 --nugget 0.1 --noise-column error --trend linear --covariates height --weight weight "
        "--allowed open --cost price --budget 1.2 --min-distance 0.05 --effort 0.1"
    )
    cells = unit_square.cells
    columns = ["x", "y", "height", "error"]
    existing = unit_square.stations[columns]
    kernel = kernels.Exponential([0.5, 0.2], rotation=30, variance=2) + kernels.Nugget(0.1)
    field = cd.RandomField(
        kernel.on([0, 1]),
        trend=lambda points: np.column_stack([np.ones(len(points)), points[:, :3]]),
        noise=lambda points: points[:, 3],
    )
    target = cd.Measure(cells[columns], cells.weight / cells.weight.sum())
    rules = {"allowed": cells.x > 0.2, "cost": cells.price, "budget": 1.2, "min_distance": 0.05}
    expected = cd.kriging_design(field, target, 3, existing=existing, effort=0.1, **rules)

    assert printed.table.equals(cells.iloc[expected.indices].reset_index(drop=True))
    assert f"{field.imse(existing, target):.6g} before, {expected.value:.6g} after" in printed.report


def test_evaluate_scores_a_design(unit_square):
    printed = run("evaluate cells.csv --sites stations.csv --length-scale 0.3 --plot map.svg")
    cells = unit_square.cells[["x", "y"]]
    sites = unit_square.stations[["x", "y"]]
    variances = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant").variance(sites, cells)
    radii = [cd.metrics.covering_radius(sites, cells).value, cd.metrics.packing_radius(sites)]
    assert printed.table.value.tolist() == pytest.approx([variances.mean(), variances.max(), *radii])


def test_points_without_weight_count_in_no_score():
    pd.DataFrame({"x": [0, 1, 3, 50], "share": [1, 1, 2, 0]}).to_csv("cells.csv", index=False)
    pd.DataFrame({"x": [0]}).to_csv("old.csv", index=False)
    pd.DataFrame({"x": [1]}).to_csv("new.csv", index=False)
    model = "--columns x --kernel exponential --length-scale 2 --trend none --weight share"
    printed = run(f"evaluate cells.csv --existing old.csv --sites new.csv {model} --variance-map map.csv")

    # The field is Markov: beyond the last site, at a distance h, the variance is 1 - exp(-2 h / length).
    before = 1 - np.exp(-np.array([0, 1, 3, 50]))
    after = 1 - np.exp(-np.array([0, 0, 2, 49]))
    assert printed.table.value.tolist() == pytest.approx([after[2] / 2, after[2], 2, 0.5])
    variance_map = pd.read_csv("map.csv")
    assert variance_map.before.tolist() == pytest.approx(before, abs=1e-9)
    assert variance_map.after.tolist() == pytest.approx(after, abs=1e-9)


def test_the_meuse_goes_from_two_files_to_a_map(meuse):
    files = f"{meuse.folder}/meuse_grid.csv --existing {meuse.folder}/meuse.csv"
    model = "--fit zinc --log --kernel exponential --fit-method ml"
    printed = run(f"design {files} -n 20 {model} {QUICK} -o new.csv --plot map.png")
    assert "-99.128778" in printed.report
    assert len(pd.read_csv("new.csv")) == 20
    assert os.path.getsize("map.png") > 20_000


def test_a_target_error_out_of_reach_or_reached(survey):
    assert "the nugget alone" in refused(f"design cells.csv --target-error 0.3 --nugget 0.1 {KNOWN}")
    assert "out of reach" in refused(f"design cells.csv --target-error 0.1 --min-distance 500 {KNOWN}")
    assert "rules allow" in refused(f"design stations.csv --target cells.csv --target-error 0.01 {KNOWN}")
    printed = run(f"design cells.csv --existing stations.csv --target-error 0.9 {KNOWN} --plot map.png")
    assert len(printed.output.splitlines()) == 1
    assert "already reach" in printed.report


def test_errors_are_roots_of_mean_variances(survey):
    cells = survey.cells[["x", "y"]]
    existing = survey.stations[["x", "y"]]
    error_before = np.sqrt(FIELD.imse(existing, cells))
    printed = run(f"design cells.csv --existing stations.csv --target-error {0.99 * error_before} {KNOWN}")
    error_after = np.sqrt(FIELD.imse(pd.concat([existing, printed.table[["x", "y"]]]), cells))
    assert f"{error_after:.4g} with 1 new sites" in printed.report
    assert f"0: {error_before:.4g}, 1: {error_after:.4g}" in printed.report


class Bounded(SimpleNamespace):
    """As much of a design of three sites as its proof is reported from."""

    criterion = "IMSE"

    def __len__(self):
        return 3


@pytest.mark.parametrize(
    ("lower_bound", "claims"),
    [
        # The efficiency is 2/3, and the gain is 2 of at most 3. Neither may be rounded up.
        (2.0, ["below 2", "at least 66.6% as efficient", "at least 66.6% of the most"]),
        (2.9997, ["at least 99.9% as efficient"]),
        (2.999997, ["are better, to five digits"]),
    ],
)
def test_a_proof_claims_no_more_than_its_bound(lower_bound, claims):
    args = parsed("design cells.csv -n 3")
    _say_proof(args, Bounded(value=3.0, lower_bound=lower_bound, efficiency=lower_bound / 3), value_before=5.0)
    for claim in claims:
        assert claim in " ".join(args.report)


def test_the_demo_has_land_around_an_elliptic_lake():
    lake_area = np.pi * 1.6 * 1.6 / 1.4
    assert 0.2**2 * len(_land()) == pytest.approx(9 * 6 - lake_area, abs=0.15)
