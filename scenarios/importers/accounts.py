"""What becomes of each property that another program's file can set."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from backfeed.scenarios.importers.draft import Draft

UNKNOWN = "they are not known here, so whatever they change is missing"


@dataclass(frozen=True)
class Account:
    """Of one kind of element. Names are separated by spaces."""

    used: str = ""
    harmless: str = ""  # they can change no flow, fault current or plan
    noted: Mapping[str, str] = field(default_factory=dict)  # the names, by the consequence of not reading them

    @property
    def names(self) -> list[str]:
        return " ".join((self.used, self.harmless, *self.noted.values())).split()

    def note(self, draft: Draft, kind: str, given: Iterable[str]) -> None:
        """`given` are the properties that the file sets."""
        silent = {*self.used.split(), *self.harmless.split()}
        for name in (name for name in given if name not in silent):
            consequence = next((text for text, names in self.noted.items() if name in names.split()), UNKNOWN)
            draft.list(f"settings that are not read; {consequence}", f"{kind} {name}")
