"""A CYME network as records, from either kind of file. A value is asked for by each name that it may have."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from backfeed.scenarios.formats.spellings import finite_number
from backfeed.scenarios.problems import Place

NOTHING = ("", "none", "null")


@dataclass(eq=False)
class Record:
    kind: str  # as the XML has it, such as OverheadLine or FuseDB
    values: dict[str, str]  # by name
    place: Place
    children: list[Record] = field(default_factory=list)  # a section's devices, or a load's values
    asked: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._folded = {name.lower(): value.strip() for name, value in self.values.items()}

    def text(self, *names: str) -> str:
        self.asked.update(name.lower() for name in names)
        return next((own for name in names if (own := self._folded.get(name.lower(), "")).lower() not in NOTHING), "")

    def has(self, *names: str) -> bool:
        return any(name.lower() in self._folded for name in names)

    def number(self, *names: str, default: float = 0.0) -> float:
        if not (text := self.text(*names)):
            return default
        if (value := finite_number(text)) is not None:
            return value
        name = next(own for own in names if self.text(own))
        raise Place(self.place.file, f"{self.place.where}, {name}").error(
            f"{text[:40]!r} is not a number", "Correct it."
        )

    def choice(self, options: tuple[str, ...], *names: str) -> str:
        """In lower case. The text files give an option's number, from 0, where the XML gives its name."""
        text = self.text(*names).lower() or options[0]
        return options[int(text)] if text.isdecimal() and int(text) < len(options) else text

    def phases(self, *names: str) -> list[int]:
        """The text files give letters, or else their number in this list."""
        text = self.choice(("", "a", "b", "c", "ab", "ac", "bc", "abc"), *names)
        if set(text) - set("abcn"):
            raise self.place.error(f"{text[:40].upper()!r} is no list of phases", "Write it like ABC.")
        return [k for k, letter in enumerate("abc", 1) if letter in text]

    @property
    def name(self) -> str:
        return self.text("DeviceNumber")

    @property
    def status(self) -> str:
        return self.choice(("connected", "disconnected", "bypassed"), "ConnectionStatus")


@dataclass
class Model:
    nodes: list[Record] = field(default_factory=list)
    sections: list[Record] = field(default_factory=list)
    sources: list[Record] = field(default_factory=list)
    substations: set[str] = field(default_factory=set)  # the ids of such networks
    library: dict[str, dict[str, Record]] = field(default_factory=lambda: defaultdict(dict))  # by kind and id
    settings: Record | None = None  # of a study's load flow
    load_model: str = ""  # the id of that which a study shows
    crs: str = ""
    imperial: set[str] = field(default_factory=set)  # the files that are
    unread: list[str] = field(default_factory=list)  # tables
    uneven: list[str] = field(default_factory=list)  # rows

    def equipment(self, kind: str, device: Record, *names: str) -> Record:
        if not (found := self.library[kind].get((name := device.text(*names)).lower())):
            cause = f"there is no {kind.removesuffix('DB')} {name!r} among the equipment"
            raise device.place.error(cause, "Give the folder with all three files, or a self-contained study.")
        return found

    def unit(self, record: Record, imperial: float, metric: float = 1.0) -> float:
        """What one of a record's units is in ours."""
        return imperial if record.place.file in self.imperial else metric
