"""Helpers for models in which a quantity may be a Pyomo variable or, where it is known, a plain number."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

Term = Any  # a number, a variable or an expression


class Rows:
    """One named family of constraints. A row between plain numbers is left out."""

    def __init__(self, model: pyo.ConcreteModel, name: str) -> None:
        if model.component(name) is None:
            model.add_component(name, pyo.ConstraintList())
        self._rows = model.component(name)

    def add(self, *relations: Any) -> None:
        for relation in relations:
            if hasattr(relation, "is_expression_type"):
                self._rows.add(relation)


class Columns:
    """One named family of variables."""

    def __init__(self, model: pyo.ConcreteModel, name: str, binary: bool = False) -> None:
        if model.component(name) is None:
            model.add_component(name, pyo.VarList(domain=pyo.Binary if binary else pyo.Reals))
        self._columns, self._binary = model.component(name), binary

    def new(self, low: float | None = 0.0, high: float | None = 1.0) -> Term:
        variable = self._columns.add()
        variable.setlb(low)
        variable.setub(high)
        if self._binary:
            variable.set_value(0)  # SCIP's warm start wants a value for each
        return variable


def product(model: pyo.ConcreteModel, flag: Term, variable: Term, low: float, high: float) -> Term:
    """A 0-or-1 term times a variable that lies between `low` and `high`, by the usual four rows."""
    if is_known(flag) or is_known(variable):
        return flag * variable
    result = Columns(model, "product").new(min(low, 0), max(high, 0))
    rest = variable - result
    Rows(model, "products").add(
        result >= low * flag, result <= high * flag, rest >= low * (1 - flag), rest <= high * (1 - flag)
    )
    return result


def is_known(term: Term) -> bool:
    return isinstance(term, int | float)


def value_of(term: Term) -> float:
    """A variable that no row uses has no value, and counts as 0."""
    return float(pyo.value(term, exception=False) or 0)
