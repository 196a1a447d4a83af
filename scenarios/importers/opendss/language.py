"""OpenDSS's words: how it splits a line, and what an abbreviation stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|[^\s,="'(\[{][^\s,=]*)"""
_PARAMETER = re.compile(rf"({_VALUE})(?:\s*(=)\s*({_VALUE})?)?")


def parameters(text: str) -> list[tuple[str, str]]:
    """Each name, which may be empty, with its value as typed."""
    found = ((bare(first), value) if mark else ("", first) for first, mark, value in _PARAMETER.findall(text))
    return [(name.lower(), _closed(value or '""')) for name, value in found]


def bare(value: str) -> str:
    return value[1:].removesuffix(CLOSERS[value[0]]).strip() if value[:1] in CLOSERS else value


def _closed(value: str) -> str:
    closer = CLOSERS.get(value[0], "")
    return value if value[1:].endswith(closer) else value + closer


def in_full(word: str, names: Sequence[str]) -> str | None:
    """The name itself, or else the first that begins so."""
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


def new_engine(folder: str) -> Any:
    """Whatever it writes goes into this folder."""
    import opendssdirect

    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.DataPath(folder)
    return dss


class Vocabulary:
    """As an engine of its own lists it, in lower case."""

    def __init__(self, dss: Any) -> None:
        self._dss, words = dss, dss.Executive
        self.commands = [words.Command(k + 1).lower() for k in range(words.NumCommands())]
        self.options = [words.Option(k + 1).lower() for k in range(words.NumOptions())]
        self.kinds = ["circuit", *map(str.lower, dss.Basic.Classes())]
        self._properties: dict[str, list[str]] = {}
        dss.Text.Command("new circuit.words")

    def properties(self, kind: str) -> list[str]:
        import opendssdirect

        if kind not in self._properties:
            with suppress(opendssdirect.DSSException):  # a control complains that it controls nothing
                self._dss.Text.Command(f"new {kind}.example")
            self._properties[kind] = [name.lower() for name in self._dss.Element.AllPropertyNames()]
        return self._properties[kind]
