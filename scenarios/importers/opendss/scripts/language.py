"""OpenDSS's words: how it splits a line, and what an abbreviation stands for."""

from __future__ import annotations

import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

_LOCK = threading.Lock()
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


@contextmanager
def engines(count: int) -> Iterator[list[Any]]:
    """Whatever they write goes into a scratch folder.

    The switches are shared by all engines in the process. Unless the first is off, a new engine moves the process
    into the folder in which OpenDSS was imported, and crashes if that has gone.
    """
    import opendssdirect

    switches = [getattr(opendssdirect.Basic, name) for name in ("AllowChangeDir", "AllowEditor", "AllowDOScmd")]
    with _LOCK, tempfile.TemporaryDirectory() as scratch, ExitStack() as restoring:
        for switch in switches:
            if switch():
                switch(False)
                restoring.callback(switch, True)
        made = [opendssdirect.dss.NewContext() for _ in range(count)]
        for dss in made:
            dss.Basic.DataPath(scratch)
        yield made


class Vocabulary:
    """As an engine of its own lists it, in lower case."""

    def __init__(self, dss: Any) -> None:
        self._dss, words = dss, dss.Executive
        self.commands = [words.Command(k + 1).lower() for k in range(words.NumCommands())]
        self.options = [words.Option(k + 1).lower() for k in range(words.NumOptions())]
        self.kinds = ["circuit", *map(str.lower, dss.Basic.Classes())]
        self._properties: dict[str, list[str]] = {}
        self.full_name = cache(self._full_name)
        dss.Text.Command("new circuit.words")

    def _full_name(self, kind: str, typed: str, before: str) -> str | None:
        """Of a property. One with no name is that after the one before."""
        names = self.properties(kind)
        following = names[names.index(before) + 1 if before else 0 :]
        return in_full(typed, names) if typed else next(iter(following), None)

    def properties(self, kind: str) -> list[str]:
        import opendssdirect

        if kind not in self._properties:
            with suppress(opendssdirect.DSSException):  # a control complains that it controls nothing
                self._dss.Text.Command(f"new {kind}.example")
            self._properties[kind] = [name.lower() for name in self._dss.Element.AllPropertyNames()]
        return self._properties[kind]
