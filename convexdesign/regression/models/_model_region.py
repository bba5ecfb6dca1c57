"""Reading a region for a model. A formula names the axes, picks the columns, and marks factors as categorical."""

import re
from functools import partial
from typing import TYPE_CHECKING

from ..regions import Region, as_conditions, as_region, symbol, with_symbols
from ._formula import right_side, variables
from ._polynomial import KEYWORDS

if TYPE_CHECKING:
    from ._regression import Regression


def region_for(model: "Regression", given: object, where: object) -> Region:
    """The region that the arguments `region` and `where` describe for this model."""
    formula = None
    if isinstance(model.model, str) and model.model not in KEYWORDS:
        formula = model.model
    return as_region(
        given,
        where,
        axis_names=partial(_axis_names, formula),
        used_columns=partial(_used_columns, formula, where),
        is_categorical=partial(_is_categorical, formula),
    )


def _axis_names(formula: str | None, count: int) -> list[str]:
    """Names for nameless axes: the formula's in their order if it has one for each axis, else x or x1, x2, ..."""
    if count == 1:
        default_names = ["x"]
    else:
        default_names = [f"x{axis + 1}" for axis in range(count)]
    if formula is None:
        return default_names

    formula_names = variables(formula)
    # In "x2 + x1", the name x2 still means the second axis.
    uses_default_names = set(formula_names) <= set(default_names)
    if len(formula_names) == count and not uses_default_names:
        return formula_names
    return default_names


def _used_columns(formula: str | None, where: object, names: list[str]) -> list[str]:
    """The columns of a table that the formula or the conditions name, or all if they name none."""
    # Keywords and functions may use any column.
    if formula is None:
        return names
    texts = [right_side(formula)]
    for condition in as_conditions(where):
        if not isinstance(condition, str):
            return names
        texts.append(condition)

    text = with_symbols(" ; ".join(texts), names)
    used = [name for position, name in enumerate(names) if symbol(position) in text]
    if not used:
        return names
    return used


def _is_categorical(formula: str | None, name: str) -> bool:
    """Whether the formula holds C(name) or C(name, ...), with or without backticks."""
    if formula is None:
        return False
    pattern = rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]"
    return re.search(pattern, formula) is not None
