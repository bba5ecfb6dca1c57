"""Optimal measures and run sheets, against published designs, definitions and brute force."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import convexdesign as cd
from convexdesign import Regression, Uniform, optimal_design
from convexdesign.cli import main

FACTORS = {"temp": Uniform(20, 80), "time": Uniform(1, 5), "catalyst": ["A", "B"]}
MIXTURE = dict.fromkeys("abc", Uniform(0, 1))


def emax(x, p):
    return p[0] + p[1] * x[:, 0] / (p[2] + x[:, 0])


def compartments(x, p):
    return p[0] * (np.exp(-p[1] * x[:, 0]) - np.exp(-p[2] * x[:, 0]))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_published_designs_in_any_units(unit):
    logistic = optimal_design(
        Regression("dose", family="binomial", parameters=[0, 1 / unit]), Uniform(-50 * unit, 50 * unit)
    )
    assert logistic.points[:, 0] / unit == pytest.approx([-1.5434, 1.5434], abs=3e-4)
    assert logistic.value + 2 * np.log(unit) == pytest.approx(2.99337, abs=1e-5)
    found = optimal_design(Regression(emax, parameters=[0, 1 / unit, 25 * unit]), Uniform(0, 150 * unit))
    assert found.points[:, 0] / unit == pytest.approx([0, 18.75, 150], abs=5e-3)
    found = optimal_design(
        Regression(compartments, parameters=[21.8, 0.05884 / unit, 4.298 / unit]), Uniform(0, 30 * unit)
    )
    assert found.points[:, 0] / unit == pytest.approx([0.2288, 1.3886, 18.417], rel=5e-4)
    assert found.value + 4 * np.log(unit) == pytest.approx(-7.3887, abs=1e-4)
    assert found.weights == pytest.approx(1 / 3)
    assert (found.proved, found.lower_bound) == (False, None)
    assert found.efficiency > 0.99999 >= found.sensitivity(np.linspace(0, 30 * unit, 3000)).max() - 1e-3


@pytest.mark.parametrize(
    ("family", "link", "mean", "variance"),
    [
        ("binomial", "probit", stats.norm.cdf, lambda m: m * (1 - m)),
        ("binomial", "cloglog", lambda eta: 1 - np.exp(-np.exp(eta)), lambda m: m * (1 - m)),
        ("poisson", None, np.exp, lambda m: m),
        ("poisson", "sqrt", np.square, lambda m: m),
        ("gamma", None, np.reciprocal, np.square),
        ("gamma", "identity", np.positive, np.square),
        ("gaussian", "log", np.exp, np.ones_like),
    ],
)
def test_families_have_their_fisher_information(family, link, mean, variance):
    x = np.linspace(0, 1, 5)
    eta, model = 0.3 + 0.8 * x, Regression("linear", family=family, link=link, parameters=[0.3, 0.8], noise=2)
    slope = (mean(eta + 1e-6) - mean(eta - 1e-6)) / 2e-6
    assert model.linearize(x).noise == pytest.approx(2 * variance(mean(eta)) / slope**2)


def test_several_responses_and_a_jacobian(rng):
    def both(x, p):
        return np.c_[np.exp(-p[0] * x[:, 0]), p[1] * x[:, 0] * np.exp(-p[0] * x[:, 0])]

    def slopes(x, p):
        t, decay = x[:, 0], np.exp(-p[0] * x[:, 0])
        return np.stack([np.c_[-t * decay, 0 * t], np.c_[-p[1] * t**2 * decay, t * decay]], axis=1)

    own, given = (Regression(both, parameters=[0.7, 2], noise=[1, 4], jacobian=one) for one in (None, slopes))
    x = np.linspace(0, 8, 161)
    assert own.linearize(x).regressors == pytest.approx(given.linearize(x).regressors, abs=1e-8)
    each = np.einsum("ira,irb->iab", *[given.linearize(x).regressors] * 2)[1:]
    best = np.trace(np.linalg.inv((each[:, None] + each) / 2), axis1=2, axis2=3).min()
    assert best * 0.999 <= optimal_design(own, Uniform(0, 8), 2, criterion="A").value <= best * (1 + 1e-6)


@pytest.mark.parametrize("robust", ["average", "maximin"])
def test_several_guesses_agree_with_a_fine_grid(robust):
    model = Regression(emax, parameters=[[0, 1, half] for half in (5, 25, 100)], weights=[1, 1, 2])
    parts = [cd.DOptimality(model.linearize(np.linspace(0, 150, 6001), guess=g)) for g in range(3)]
    worst = cd.WorstCase([one - cd.DesignProblem(one).solve().value for one in parts])
    best = cd.DesignProblem(worst if robust == "maximin" else (parts[0] + parts[1] + 2 * parts[2]) / 4).solve().value
    assert optimal_design(model, Uniform(0, 150), robust=robust).value == pytest.approx(best, abs=1e-5)


def test_mixtures_and_a_disc_have_their_classical_designs():
    lattice = optimal_design("quadratic", MIXTURE, where="a + b + c = 1")
    assert sorted(map(sorted, lattice.points.tolist())) == [[0, 0, 1]] * 3 + [[0, 0.5, 0.5]] * 3
    assert lattice.report().terms == ("a", "b", "c", "a:b", "a:c", "b:c")
    disc = optimal_design("quadratic", Uniform([-1, -1], [1, 1]), where="x1^2 + x2^2 <= 1")
    radii = np.hypot(*disc.points.T)
    assert (disc.weights[radii < 1e-3].sum(), disc.weights[radii > 1 - 1e-6].sum()) == pytest.approx(
        (1 / 6, 5 / 6), abs=1e-4
    )


def test_a_thin_region_is_found():
    parts = {f"x{j}": Uniform(0, 1) for j in range(10)}
    found = optimal_design("linear", parts, 10, where=" + ".join(parts) + " == 1", effort=0.2)
    assert np.sort(found.points, axis=0)[-1] == pytest.approx(1)


@pytest.mark.parametrize("levels", [[-1, 1], Uniform(-1, 1)])
def test_a_factorial_in_two_blocks_is_orthogonal(levels):
    table = optimal_design("interactions", dict.fromkeys("abc", levels), 8, blocks=2).table
    assert table.block.tolist() == [1] * 4 + [2] * 4
    assert abs((table.a * table.b * table.c) @ (2 * table.block - 3)) == 8
    assert len(table.drop_duplicates()) == 8


def test_fifteen_factors_in_sixteen_runs_are_a_hadamard_matrix():
    rows = np.c_[np.ones(16), optimal_design("linear", {f"x{j}": [-1, 1] for j in range(15)}, 16).points]
    assert (rows.T @ rows == 16 * np.eye(16)).all()


def test_a_sheet_and_its_report_follow_from_its_own_table():
    done = pd.DataFrame({"catalyst": ["B", "A"], "yield": [1, 2], "time": [1, 5], "temp": [20, 30]})
    options = {"where": "temp + 10 * time <= 110", "blocks": [9, 7], "centre_points": 2, "replicates": 2}
    design = optimal_design(Regression("quadratic", noise=4), FACTORS, 16, existing=done, effort=0.3, **options)
    table = design.table
    assert (table.temp + 10 * table.time <= 110 + 1e-9).all()
    assert table.block.tolist() == [2] * 9 + [3] * 7
    assert sorted(table[(table.temp == 50) & (table.time == 3)].block) == [2, 3]
    assert table.duplicated().sum() >= 2
    table = pd.concat([table, done.assign(block=1)])
    a, b, c = (table.temp - 50) / 30, (table.time - 3) / 2, np.where(table.catalyst == "A", 1, -1)
    blocks = np.eye(3)[table.block - 1][:, 1:]
    rows = np.c_[np.ones(18), a, b, c, a * b, a * c, b * c, a**2, b**2, blocks - blocks.mean(axis=0)]
    covariance, report = 4 * np.linalg.inv(rows.T @ rows)[:9, :9], design.report(1.5)
    assert report.standard_errors == pytest.approx(errors := np.sqrt(covariance.diagonal()))
    assert report.correlations == pytest.approx(covariance / np.outer(errors, errors))
    limit = stats.t.isf(0.025, 7)
    assert report.power == pytest.approx(stats.nct.sf(limit, 7, 1.5 / errors) + stats.nct.cdf(-limit, 7, 1.5 / errors))
    assert design.value == pytest.approx(np.linalg.slogdet(16 * covariance)[1])
    assert design.variance(table)[0] == pytest.approx(rows[0, :9] @ covariance @ rows[0, :9])
    assert pickle.loads(pickle.dumps(design)).table.equals(design.table)


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize("model", ["quadratic", "u * v + I(u**2) + I(v**2)"])
def test_designs_do_not_depend_on_units(criterion, model):
    regions = [{"u": Uniform(-1, 1), "v": Uniform(-1, 1)}, {"u": Uniform(1990, 2020), "v": Uniform(0, 1e-7)}]
    plain, odd = (optimal_design(model, one, criterion=criterion) for one in regions)
    assert (odd.points - [2005, 5e-8]) / [15, 5e-8] == pytest.approx(plain.points, abs=1e-4)
    assert odd.value == pytest.approx(plain.value)


@pytest.mark.parametrize("criterion", "DAI")
def test_candidates_give_the_best_runs_and_a_proved_bound(criterion, rng):
    x = np.r_[-1, rng.uniform(-1, 1, 6), 1]
    rows = np.vander(x, 3)
    score = {"D": lambda C: np.linalg.slogdet(C)[1], "A": np.trace, "I": lambda C: np.trace(rows @ C @ rows.T) / 8}
    every = (list(runs) for runs in itertools.combinations_with_replacement(range(8), 5) if len(set(runs)) > 2)
    best = min(score[criterion](np.linalg.inv(rows[runs].T @ rows[runs] / 5)) for runs in every)
    design = optimal_design("quadratic", x, 5, criterion=criterion)
    assert design.proved and design.lower_bound <= design.value == pytest.approx(best)
    assert (x[design.indices] == design.points[:, 0]).all()


def test_the_order_is_seeded_and_workers_change_nothing():
    first, again, other = (
        optimal_design("linear", FACTORS, 8, rng=seed, n_jobs=jobs, effort=0.2).points
        for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert (first == again).all() and (first != other).any()


def test_odd_names_and_levels(tmp_path):
    levels = ["=1+1", "__import__('os')", "é"]
    factors = {"Temp (°C)": Uniform(20, 80), "débit d'eau": [1, 2, 4], "C": levels}
    where = ["Temp (°C) + 10 * `débit d'eau` <= 100", "C != 'é' or Temp (°C) <= 50"]
    design = optimal_design("Temp (°C) * C + log(débit d'eau)", factors, 9, where=where, effort=0.2)
    table = design.table
    assert set(table.C) == set(levels) and table[table.C == "é"]["Temp (°C)"].max() == pytest.approx(50)
    assert {"log(débit d'eau)", "C[__import__('os')]", "C[=1+1]"} < set(design.report().terms)
    for name in ("sheet.csv", "sheet.xlsx"):
        design.save(tmp_path / name)
        assert design.variance(tmp_path / name) == pytest.approx(design.variance(table))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("quadratic", {"n": 8}, "at least 9"),
        ("linear", {"n": 5, "blocks": 3}, "2 block effect"),
        ("linear", {"where": "temp + time >= 90"}, "region is empty"),
        ("linear", {"where": "tmp < 50"}, "'tmp' is no factor"),
        ("linear", {"where": "catalyst == 'C'"}, "no level 'C'"),
        ("linear", {"where": "temp * time == 100"}, "only if it is linear"),
        ("linear", {"where": "__import__('os').getcwd() > 0"}, "not allowed"),
        ("temp + temp^2", {}, "write I"),
        ("I(temp - temp.mean())", {}, "depend on the other runs"),
        ("temp + tme", {}, "'tme', which is no factor"),
        ("temp + I(2 * temp)", {}, "cannot be told"),
        ("log(time - 2)", {}, "NaN or infinite at temp="),
        (Regression(lambda x, p: p[0] * np.sqrt(x[:, 1] - 2), parameters=[1]), {}, "NaN or infinite at temp="),
        (Regression(lambda x, p: p[0] * p[1] * x[:, 0], parameters=[1, 2]), {}, r"estimate \['p\[1\]'\]"),
        (Regression("linear", family="poisson", parameters=[0, 1]), {}, "one for each of"),
        (Regression("time", family="gamma", parameters=[-2, 1]), {}, "a mean that a gamma"),
    ],
)
def test_refusals_name_their_cause(model, options, cause):
    with pytest.raises(cd.InputError, match=cause):
        optimal_design(model, FACTORS, **options)


def test_the_command_keeps_a_files_rows(tmp_path, capsys):
    (path := tmp_path / "batches.csv").write_text("id;purity;maker\n007;0,5;a\n8;0,7;a\n9;0,9;a\n10;0,5;b\n11;0,9;b\n")
    assert main(["runs", str(path), "-n", "4", "--model", "purity * maker"]) == 0
    out, err = capsys.readouterr()
    assert sorted(out.split()) == ["007;0,5;a", "10;0,5;b", "11;0,9;b", "9;0,9;a", "id;purity;maker"]
    assert "100.00% (proved)" in err
    assert main(["runs", "--factor", "temp=20,5:80"]) == 2


def test_plots_show_the_design():
    design = optimal_design("quadratic", Uniform(-1, 1))
    assert cd.plot.sensitivity(design).collections[0].get_offsets().data == pytest.approx(np.c_[[-1, 0, 1], np.ones(3)])
    assert cd.plot.design_space(design).lines[0].get_ydata()[[0, -1]] == pytest.approx([1.875, 3], abs=1e-2)


def test_numeric_levels_under_c_are_categories_in_their_order():
    numbers, texts = (
        optimal_design(Regression("C(a)", family="poisson", parameters=[0, 1, 3]), {"a": levels}, criterion="A")
        for levels in ([30, 10, 20], ["30", "10", "20"])
    )
    assert numbers.weights == pytest.approx(texts.weights)
    assert numbers.report().terms == ("Intercept", "a[30]", "a[10]")


def test_a_mixtures_centre_is_the_mean_of_its_corners():
    parts = {"drug": Uniform(1, 5), "binder": Uniform(5, 15), "filler": Uniform(0, 100)}
    design = optimal_design("linear", parts, 4, where="drug + binder + filler == 100", centre_points=1)
    assert np.abs(design.points - [3, 10, 87]).max(axis=1).min() < 1e-9


@pytest.mark.parametrize("slope", [20, 100])
def test_a_steep_model_on_a_wide_range(slope):
    found = optimal_design(Regression("x", family="binomial", parameters=[-370 * slope, slope]), Uniform(0, 1000))
    assert (found.points[:, 0] - 370) * slope == pytest.approx([-1.5434, 1.5434], abs=1e-3)


def test_a_gap_proves_blocked_runs_against_brute_force(rng):
    x = rng.uniform(-1, 1, 5)
    rows, best = np.vander(x, 3), np.inf
    for first, second in itertools.product(itertools.combinations_with_replacement(range(5), 3), repeat=2):
        whole = np.c_[rows[[*first, *second]], np.repeat([1, -1], 3)]
        if np.linalg.matrix_rank(whole) == 4:
            best = min(best, np.trace(np.linalg.inv(whole.T @ whole / 6)[:3, :3] @ rows.T @ rows / 5))
    design = optimal_design("quadratic", x, 6, blocks=2, criterion="I", gap=1e-6, effort=0.01)
    assert best * (1 - 1e-6) <= design.lower_bound <= best == pytest.approx(design.value)


def test_later_blocks_go_on_counting_and_centre_points_visit_every_level():
    factors = {"x": Uniform(0, 1), "a": ["A", "B", "C"], "b": ["y", "n"]}
    first = optimal_design("linear", factors, 12, blocks=2, centre_points=3, effort=0.1).table
    assert set(first.a[first.x == 0.5]) == {"A", "B", "C"} and set(first.b[first.x == 0.5]) == {"y", "n"}
    assert set(optimal_design("linear", factors, 4, blocks=2, existing=first, effort=0.1).blocks) == {3, 4}
