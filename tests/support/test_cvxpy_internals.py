"""What the package relies on in CVXPY beyond its documented interface. A new minor version must pass these."""

import ast
import pickle
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from packaging.requirements import Requirement

from convexdesign._support import cvxpy_internals

ROOT = Path(__file__).parents[2]
UNDOCUMENTED_MEMBERS = {
    "attributes",
    "dont_opt_vars",
    "get_problem_data",
    "numeric",
    "save_value",
    "solve_via_data",
    "unpack_results",
    "var_id_to_col",
}


def test_no_other_module_uses_the_undocumented_parts():
    for path in (ROOT / "convexdesign").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if path.name == "cvxpy_internals.py" or "cvxpy" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("cvxpy"), path
            if isinstance(node, ast.Attribute):
                assert node.attr not in {*UNDOCUMENTED_MEMBERS, "id"}, (path, node.attr)


def test_only_the_installed_minor_version_is_admitted():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = map(Requirement, project["dependencies"])
    (admitted,) = [requirement.specifier for requirement in requirements if requirement.name == "cvxpy"]
    major, minor = map(int, cp.__version__.split(".")[:2])
    assert cp.__version__ in admitted
    assert f"{major}.{minor + 1}.0" not in admitted


def test_values_are_set_unchecked_and_restored():
    x = cp.Variable(2, nonneg=True)
    with cvxpy_internals.valued({x: np.array([-1.0, 3.0])}):
        assert cp.sum(x).value == 2
    assert x.value is None


@pytest.mark.parametrize(
    ("attributes", "any_integer", "all_integers"),
    [
        ({}, False, False),
        ({"integer": True}, True, True),
        ({"boolean": True}, True, True),
        ({"integer": [(0,)]}, True, False),
    ],
)
def test_integers_are_seen(attributes, any_integer, all_integers):
    x = cp.Variable(3, **attributes)
    assert cvxpy_internals.has_integers(x) == any_integer
    assert cvxpy_internals.is_all_integers(x) == all_integers


def test_a_variable_in_another_unit_keeps_its_sign_and_bounds():
    cap = cp.Parameter(value=600.0)
    copy = cvxpy_internals.variable_like(cp.Variable(bounds=[200, cap]), unit=100)
    assert cp.Problem(cp.Minimize(copy)).solve() == pytest.approx(2)
    assert cp.Problem(cp.Maximize(copy)).solve() == pytest.approx(6)
    assert cvxpy_internals.variable_like(cp.Variable(2, nonneg=True), unit=100).is_nonneg()


def test_unpickling_a_reservation_moves_the_counter_past_the_senders(monkeypatch):
    sent = cp.Variable()
    message = pickle.dumps(cvxpy_internals.IdReservation())
    monkeypatch.setattr(cvxpy_internals.ID_COUNTER, "count", 1)
    pickle.loads(message)
    assert cp.Variable().id > sent.id


def test_copies_keep_their_kind_and_data():
    x = cp.Variable(2)
    point = cp.Constant([3.0, -4.0])
    assert cvxpy_internals.with_arguments(cp.pnorm(x, 3), [point]).value == pytest.approx(91 ** (1 / 3))
    constraint = x <= 1
    copy = cvxpy_internals.with_arguments(constraint, [point, cp.Constant(1.0)])
    assert copy.residual == pytest.approx([2, 0])
    assert copy.id != constraint.id


def test_the_parts_of_atoms_are_read():
    x = cp.Variable()
    assert cvxpy_internals.exponent_of(x**1.5) == 1.5
    assert cvxpy_internals.threshold_of(cp.huber(x, cp.Parameter(nonneg=True, value=0.3))) == 0.3
    assert cvxpy_internals.atom_value(cp.exp(x), [0.0]) == 1
    (condition,) = cvxpy_internals.own_domain(cp.log(cp.sqrt(x) - 2))
    x.value = 1.0
    assert condition.residual == pytest.approx(1)  # That of the logarithm, and not the root's.


def test_an_opaque_function_is_convex_and_has_values_and_slopes():
    x = cp.Variable(2)
    x.value = np.array([1.0, 2.0])
    square = cvxpy_internals.OpaqueFunction(x, lambda v: v @ v, lambda v: 2 * v, True, lambda: "square", cp.sum_squares)
    doubled = 2 * square
    assert doubled.is_convex()
    assert not doubled.is_concave()
    assert doubled.is_nonneg()
    assert doubled.value == 10
    assert doubled.grad[x].toarray().ravel() == pytest.approx([4, 8])


def test_a_partial_minimisation_is_opened_and_rebuilt():
    x = cp.Variable()
    y = cp.Variable()
    partial = cvxpy_internals.partial_optimize(cp.Problem(cp.Minimize(y), [y >= 2 * x]), [y])
    inner = cvxpy_internals.inner_problem(partial)
    assert [variable is x for variable in inner.outer] == [True]
    shifted = cvxpy_internals.with_inner_problem(partial, inner.objective + 1, inner.constraints)
    x.value = 3.0
    assert shifted.value == pytest.approx(7)


def test_a_compiled_problem_is_solved_and_unpacked():
    x = cp.Variable(2)
    floor = x >= np.array([1.0, 2.0])
    problem = cp.Problem(cp.Minimize(cp.norm(x)), [floor])
    compilation = cvxpy_internals.Compilation(problem, cp.CLARABEL, {})
    result = compilation.run()
    assert np.array(result.x)[compilation.columns_of(x)] == pytest.approx([1, 2])
    compilation.unpack_point(np.array(result.x), np.array(result.z))
    assert x.value == pytest.approx([1, 2])
    assert floor.dual_value == pytest.approx(np.array([1, 2]) / np.sqrt(5), abs=1e-4)
