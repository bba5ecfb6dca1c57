"""What an `Experiment` says about itself, and what `optimal_design` refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import convexdesign as cd
from convexdesign import Regression, Uniform, optimal_design
from convexdesign.cli import main

FACTORS = {"temp": Uniform(20, 80), "time": Uniform(1, 5), "catalyst": ["A", "B"]}
EXISTING = pd.DataFrame({"catalyst": ["B", "A"], "yield": [1, 2], "time": [1, 5], "temp": [20, 30]})


@pytest.fixture(scope="module")
def sheet():
    """A design that uses every option of a run sheet."""
    return optimal_design(
        Regression("quadratic", noise=4),
        FACTORS,
        16,
        where="temp + 10 * time <= 110",
        blocks=[9, 7],
        existing=EXISTING,
        centre_points=2,
        replicates=2,
        effort=0.3,
    )


def test_a_sheet_has_the_runs_that_were_asked_for(sheet):
    table = sheet.table
    assert (table.temp + 10 * table.time <= 110 + 1e-9).all()
    assert table.block.tolist() == [2] * 9 + [3] * 7
    centres = table[(table.temp == 50) & (table.time == 3)]
    assert sorted(centres.block) == [2, 3]
    assert table.duplicated().sum() >= 2
    assert pickle.loads(pickle.dumps(sheet)).table.equals(table)


def test_a_sheets_figures_follow_from_its_own_table(sheet):
    table = pd.concat([sheet.table, EXISTING.assign(block=1)])
    a = (table.temp - 50) / 30
    b = (table.time - 3) / 2
    c = np.where(table.catalyst == "A", 1, -1)
    in_later_blocks = np.eye(3)[table.block - 1][:, 1:]
    terms = np.c_[np.ones(18), a, b, c, a * b, a * c, b * c, a**2, b**2]
    rows = np.c_[terms, in_later_blocks - in_later_blocks.mean(axis=0)]
    covariance = 4 * np.linalg.inv(rows.T @ rows)[:9, :9]
    assert sheet.value == pytest.approx(np.linalg.slogdet(16 * covariance)[1])
    assert sheet.variance(table)[0] == pytest.approx(terms[0] @ covariance @ terms[0])

    report = sheet.report(1.5)
    errors = np.sqrt(covariance.diagonal())
    assert report.standard_errors == pytest.approx(errors)
    assert report.correlations == pytest.approx(covariance / np.outer(errors, errors))
    freedom = 18 - 11
    critical = stats.t.isf(0.025, freedom)
    statistic = stats.nct(freedom, 1.5 / errors)
    assert report.power == pytest.approx(statistic.sf(critical) + statistic.cdf(-critical))


def test_counts_are_tested_by_z_without_spare_runs():
    model = Regression("linear", family="poisson", parameters=[0, 0])
    report = optimal_design(model, [-1, 1], 2).report(1.0, alpha=0.1)
    assert report.standard_errors == pytest.approx(np.sqrt(0.5))
    statistic = stats.norm(np.sqrt(2))
    critical = stats.norm.isf(0.05)
    assert report.power == pytest.approx(statistic.sf(critical) + statistic.cdf(-critical))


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
    model = Regression("linear", family=family, link=link, parameters=[0.3, 0.8], noise=2)
    x = np.linspace(0, 1, 5)
    eta = 0.3 + 0.8 * x
    slope = (mean(eta + 1e-6) - mean(eta - 1e-6)) / 2e-6
    assert model.linearize(x).noise == pytest.approx(2 * variance(mean(eta)) / slope**2)


def test_odd_names_and_levels(tmp_path):
    levels = ["=1+1", "__import__('os')", "é"]
    factors = {"Temp (°C)": Uniform(20, 80), "débit d'eau": [1, 2, 4], "C": levels}
    where = ["Temp (°C) + 10 * `débit d'eau` <= 100", "C != 'é' or Temp (°C) <= 50"]
    design = optimal_design("Temp (°C) * C + log(débit d'eau)", factors, 9, where=where, effort=0.2)
    table = design.table
    assert set(table.C) == set(levels)
    assert table[table.C == "é"]["Temp (°C)"].max() == pytest.approx(50)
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
    path = tmp_path / "batches.csv"
    path.write_text("id;purity;maker\n007;0,5;a\n8;0,7;a\n9;0,9;a\n10;0,5;b\n11;0,9;b\n")
    assert main(["runs", str(path), "-n", "4", "--model", "purity * maker"]) == 0
    out, err = capsys.readouterr()
    assert sorted(out.split()) == ["007;0,5;a", "10;0,5;b", "11;0,9;b", "9;0,9;a", "id;purity;maker"]
    assert "100.00% (proved)" in err


def test_the_command_refuses_a_factor_that_is_both_levels_and_a_range():
    assert main(["runs", "--factor", "temp=20,5:80"]) == 2


@pytest.mark.parametrize("letter", "eG")
def test_the_command_takes_every_letter(letter, capsys):
    assert main(["runs", "--factor", "x=0,1,2", "-n", "5", "--model", "quadratic", "--criterion", letter]) == 0
    assert f"{letter.upper()}-efficiency" in capsys.readouterr().err
