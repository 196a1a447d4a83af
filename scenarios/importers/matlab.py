"""Follows the small part of MATLAB that case files use: assignments of arithmetic on numbers and matrices.

Nothing is executed. Any other statement is refused by its line number.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from backfeed.scenarios.problems import InputError, Place

MAX_CELLS_WORKED = 10**8
FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp", "log", "real")}
FUNCTIONS |= {"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan}
# What MATPOWER's idx_ functions give, in the order in which they give it.
COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_TOKEN = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\[[^\[\]]*\]|\.?[*/^]|\S)")
_COMMENT = re.compile(r"('[^'\n]*')|[%#].*")


class _Unfollowable(Exception):
    pass


def run(path: Path, text: str) -> dict[str, Any]:
    """The variables, with a struct's fields as `mpc.bus`. Numbers are 2-D arrays."""
    script, has_begun = _Script(), False
    for number, statement in _statements(text):
        if statement.strip() == "return" or (has_begun and re.match(r"\s*function\s", statement)):
            break  # nothing after these runs
        has_begun |= bool(statement.strip())
        try:
            with np.errstate(all="ignore"):
                script.follow(statement)
        except (_Unfollowable, ValueError, IndexError, RecursionError) as error:
            raise _refusal(path, number + script.row, statement, error) from None
    return script.variables


def _refusal(path: Path, line: int, statement: str, error: Exception) -> InputError:
    why = str(error)[:100] or "it is no plain assignment"
    cause = f"{statement.strip().splitlines()[0][:60]!r} cannot be followed ({why})"
    return Place(path, f"line {line}").error(
        cause, "Work it into the tables, or save the case with MATPOWER's savecase."
    )


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with the line on which it starts."""
    pending, start, depth, in_block = "", 0, 0, False
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() in ("%{", "%}") or in_block:
            in_block = line.strip() != "%}"
            line = ""
        line, continues, _ = _COMMENT.sub(lambda match: "''" if match[1] else "", line).partition("...")
        for piece in re.split(r"([\[\](){};])", line) if depth == 0 or re.search(r"[\[\](){}]", line) else [line]:
            start = start if pending.strip() else number
            depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
            if piece == ";" and depth == 0:
                yield start, pending
                pending = ""
            else:
                pending += piece
        if depth == 0 and not continues:
            yield start, pending
            pending = ""
        else:
            pending += " " if continues else "\n"
    yield start, pending


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.constants = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
        self.row = 0  # within the statement, of the matrix row being read
        self._tokens: list[str] = []
        self._worked = 0

    def follow(self, statement: str) -> None:
        statement, self.row = statement.strip(), 0
        if re.fullmatch(r"|function\s[^;]*|end", statement):
            return
        if statement == "define_constants":
            for names, numbers in COLUMNS.values():
                self.constants |= zip(names.split(), numbers, strict=False)
            return
        target, equals, source = (part.strip() for part in statement.partition("="))
        if not equals or not re.fullmatch(r"\[[\w\s,~]*\]|[A-Za-z][\w.]*\s*(\(.*\))?", target):
            raise _Unfollowable
        if target.startswith("["):
            if source not in COLUMNS:
                raise _Unfollowable
            self.constants |= zip(re.findall(r"[\w~]+", target), COLUMNS[source][1], strict=False)
        elif "(" not in target:
            self.variables[target] = source if re.fullmatch(r"''|\{[^{}]*\}", source) else self._evaluate(source).copy()
        else:
            value, self._tokens = self._evaluate(source), _TOKEN.findall(target)[::-1]
            matrix = self._named(self._tokens.pop())
            matrix[self._index(matrix)] = value

    def _evaluate(self, text: str) -> Any:
        outer, self._tokens = self._tokens, _TOKEN.findall(text)[::-1]
        value = self._binary(0)
        if self._tokens:
            raise _Unfollowable(f"at {self._tokens[-1][:20]!r}")
        self._tokens = outer
        return value

    def _takes(self, *options: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in options else None

    def _binary(self, level: int) -> Any:
        """Level 0 is sums, 1 products and 2 powers. A sign binds more loosely than a power."""
        if level == 2 and (sign := self._takes("+", "-")):
            return self._binary(2) * (-1 if sign == "-" else 1)
        value = self._binary(level + 1) if level < 2 else self._atom()
        while symbol := self._takes(*(("+", "-"), ("*", "/", ".*", "./"), ("^", ".^"))[level]):
            other = self._binary(level + 1) if level < 2 else (-1 if self._takes("-") else 1) * self._atom()
            is_by_matrix = {"*": min(value.size, other.size), "/": other.size, "^": max(value.size, other.size)}.get(
                symbol, 1
            ) > 1
            self._count(max(value.shape[0], other.shape[0]) * max(value.shape[1], other.shape[1]))
            if is_by_matrix:
                raise _Unfollowable("it is matrix algebra")
            value = _OPERATORS[symbol[-1]](value, other)
        return value

    def _atom(self) -> Any:
        token = self._tokens.pop()
        if token == "(" or token in FUNCTIONS:
            if token != "(" and not self._takes("("):
                raise _Unfollowable(f"at {token!r}")
            value = self._binary(0)
            if not self._takes(")"):
                raise _Unfollowable("a bracket is not closed")
            return FUNCTIONS.get(token, np.asarray)(value)
        if token[0] == "[" and len(token) > 1:
            return self._matrix(token[1:-1])
        if not token[0].isalpha():
            return np.array([[float(token)]])
        value = self._named(token)
        return value[self._index(value)] if self._tokens[-1:] == ["("] else value

    def _named(self, name: str) -> Any:
        if isinstance(value := self.variables.get(name), np.ndarray):
            self._count(value.size // 10)
            return value
        if name in self.constants:
            return np.array([[float(self.constants[name])]])
        raise _Unfollowable(f"{name!r} is not a number or matrix defined above")

    def _index(self, matrix: Any) -> Any:
        axes = []
        for size, before in zip(matrix.shape, "(,", strict=True):
            if not self._takes(before):
                raise _Unfollowable("an index needs a row and a column")
            self.constants["end"] = size
            chosen = np.arange(1, size + 1) if self._takes(":") else self._binary(0).ravel()
            if self._takes(":"):
                chosen = np.arange(max(chosen[0], 0), min(self._binary(0).item(), size + 1) + 1)
            if ((chosen < 1) | (chosen > size) | (chosen % 1 != 0)).any():
                raise _Unfollowable("an index is outside the matrix")
            axes.append(chosen.astype(int) - 1)
        self._count(len(axes[0]) * len(axes[1]))
        if not self._takes(")"):
            raise _Unfollowable("a bracket is not closed")
        return np.ix_(*axes)

    def _matrix(self, body: str) -> Any:
        rows: list[list[float]] = []
        for self.row, line in enumerate(body.split("\n")):
            for text in filter(str.strip, line.split(";")):
                # Spaces part cells, except around an operator; 'a -b' is two cells and 'a - b' one.
                cells = (
                    re.sub(r"\s*([*/^])\s*|\s*([-+])\s+|(\()\s+|\s+(\))", r"\1\2\3\4", " ".join(text.split()))
                    .replace(",", " ")
                    .split()
                )
                rows.append([self._cell(cell) for cell in cells])
                if len(rows[-1]) != len(rows[0]):
                    raise _Unfollowable(f"a row has {len(rows[-1])} cells where the first has {len(rows[0])}")
        self.row = 0
        return np.array(rows, dtype=float, ndmin=2)

    def _cell(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return float(self._evaluate(text).item())

    def _count(self, cells: int) -> None:
        self._worked += cells
        if self._worked > MAX_CELLS_WORKED:
            raise _Unfollowable("the file asks for too much arithmetic")
