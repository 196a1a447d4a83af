"""Turns text values into our dataclasses with pydantic, and its complaints into problems."""

from __future__ import annotations

import dataclasses
import re
import typing
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from backfeed.scenarios.formats.spellings import whole_id
from backfeed.scenarios.formats.workbooks import UNCALCULATED
from backfeed.scenarios.problems import Findings, InputError, Place

Record = TypeVar("Record")
KeyPath = tuple[str | int, ...]
Locate = Callable[[KeyPath], Place]

LISTS_OF_ONE = ("skills", "buses")  # which may be written with no brackets
_WITH_EXPONENT = re.compile(r"[-+]?\d+(\.\d*)?[eE]\+?\d{1,2}")
_PERCENT = re.compile(r"([-+]?\d+(?:[.,]\d*)?)\s*%")
_SHARE_KEY = re.compile(
    r"share|^soc|^efficiency$|^tail$|factor$|_pu$|_pct$|^stuck$|_lost$|_start$|_repair$|_error$|^trees$"
)
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "of at least",
    "less_than_equal": "of at most",
}


def key_text(keys: KeyPath) -> str:
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


@cache
def hints(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind)


def build(
    kind: type[Record], values: Mapping[str, Any], locate: Callable[[KeyPath], Place], findings: Findings
) -> Record | None:
    """A checked `kind`, or None with the reasons in `findings`. A value of None takes the default."""
    known = hints(kind)  # type: ignore[arg-type]
    for key in values.keys() - known.keys():
        findings.unknown(locate((key,)), "key", key, known, f"The keys here are {', '.join(known)}.")
    given = {
        key: _respelt(kind, key, value) if isinstance(value, str) else value  # type: ignore[arg-type]
        for key, value in values.items()
        if key in known and value is not None
    }
    for key in [key for key, value in given.items() if type(value) is dict]:
        if inner := next(filter(dataclasses.is_dataclass, typing.get_args(known[key])), None):
            given[key] = build(inner, given[key], within(locate, key), findings)  # type: ignore[arg-type]
    try:
        return _adapter(kind).validate_python(given)  # type: ignore[arg-type]
    except ValidationError as error:
        for detail in error.errors(include_url=False):
            findings.add(locate(detail["loc"]), *_explain(detail))
        return None


def build_each(
    kind: type[Record], values: Mapping[str, Any], key: str, locate: Callable[[KeyPath], Place], findings: Findings
) -> tuple[Record, ...] | None:
    """The list under a key. None if anything in it is wrong."""
    items = [] if values.get(key) is None else values[key]
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        mend = f"Write a list of items like '- {{{field_names(kind)[0]}: ...}}'."
        findings.add(locate((key,)), "this does not fit here", mend)
        return None
    built = [build(kind, item, within(locate, key, k), findings) for k, item in enumerate(items)]
    return None if None in built else tuple(own for own in built if own is not None)


def within(locate: Callable[[KeyPath], Place], *outer: str | int) -> Callable[[KeyPath], Place]:
    return lambda keys: locate((*outer, *keys))


@lru_cache(4096, typed=True)
def _respelt(kind: Any, key: str, value: str) -> Any:
    """Choices in any letter case, flags as a spreadsheet's 1.0, whole numbers such as 1e4, and shares such as 80%."""
    if (percent := _PERCENT.fullmatch(value)) and _SHARE_KEY.search(key) and is_numeric_field(kind, key):
        return float(percent[1].replace(",", ".")) / (1 if key.endswith("_pct") else 100)
    if typing.get_origin(hints(kind)[key]) is tuple and key in LISTS_OF_ONE:
        return (value,)
    if hints(kind)[key] is bool:
        return whole_id(value)
    if _WITH_EXPONENT.fullmatch(value) and is_numeric_field(kind, key):
        return int(float(value)) if float(value).is_integer() else value
    return _choices(kind, key).get(value.lower(), value)


@cache
def _choices(kind: Any, key: str) -> dict[str, str]:
    hint = hints(kind)[key]
    literals = (part for part in (hint, *typing.get_args(hint)) if typing.get_origin(part) is typing.Literal)
    return {choice.lower(): choice for literal in literals for choice in typing.get_args(literal)}


def is_numeric_field(kind: Any, key: str) -> bool:
    hint = hints(kind).get(key)
    return hint in (int, float) or bool({int, float} & set(typing.get_args(hint)))


def options(kind: type[Record], /, **given: Any) -> Record:
    """A function's arguments, checked. Those that `kind` has no field for are passed over."""
    findings = Findings()
    values = {name: given.get(name) for name in field_names(kind)}
    record = build(kind, values, lambda keys: Place(f"option {keys[0]}"), findings)
    if record is None:
        raise InputError(findings.problems)
    return record


def _explain(detail: Mapping[str, Any]) -> tuple[str, str]:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    shown = "a list" if isinstance(value, list) else "a mapping" if isinstance(value, dict) else repr(value)[:80]
    if kind == "missing":
        return "a value is needed", "Fill it in."
    if kind in _BOUNDS:
        if str(value).lower().lstrip("+-.") in ("nan", "inf", "infinity"):
            return f"{shown} is not a finite number", "Give a number, or leave it out to get the default."
        return f"{shown} is out of range", f"Give a number {_BOUNDS[kind]} {next(iter(context.values())):g}."
    if kind == "literal_error":
        return f"{shown} is not one of the choices", f"Write {context['expected']}."
    if UNCALCULATED in shown:
        return "its formula has no saved value", "Open the workbook in a spreadsheet program, and save it again."
    if kind.startswith("float"):
        return f"{shown} is not a number", "Write it like 12.5, with no unit."
    if kind.startswith("int"):
        return f"{shown} is not a whole number", "Write it like 12."
    if kind.startswith("bool"):
        return f"{shown} is neither yes nor no", "Write 1 or 0."
    expected = {
        "string": "a single name",
        "tuple": "a list in square brackets",
        "list": "a list, each item starting with '- '",
    }
    return f"{shown} does not fit here", f"Write {expected.get(kind.split('_')[0], 'key: value pairs')}."
