"""The objects of all a model's files, merged by their ids. Profiles need no labels, since each only adds values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from backfeed.scenarios.formats.spellings import finite_number
from backfeed.scenarios.importers.bundles import Member, xml_events
from backfeed.scenarios.problems import Place

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
ID, ABOUT, RESOURCE = RDF + "ID", RDF + "about", RDF + "resource"


class Thing:
    """Values go by their names without the class, such as `r` for ACLineSegment.r."""

    __slots__ = ("graph", "id", "kind", "place", "values")

    def __init__(self, graph: Graph, own_id: str, kind: str, place: tuple[str, int]) -> None:
        self.graph, self.id, self.kind, self.place = graph, own_id, kind, place
        self.values: dict[str, str] = {}

    def text(self, *names: str) -> str:
        """That of a choice is its last word."""
        self.graph.asked[self.kind].update(names)
        return next((self.values[name] for name in names if name in self.values), "")

    def number(self, *names: str, default: float = 0.0) -> float:
        if not (text := self.text(*names)):
            return default
        if (value := finite_number(text)) is not None:
            return value
        raise self.at(names[0]).error(f"{text[:40]!r} is not a number", "Correct it.")

    def says(self, *names: str, default: bool = False) -> bool:
        return text.lower() in ("true", "1") if (text := self.text(*names)) else default

    def link(self, *names: str) -> Thing | None:
        return self.graph.things.get(self.text(*names))

    def owning(self, kind: str, name: str) -> list[Thing]:
        """Those of a kind whose value of that name is this, in the order of their numbers."""
        return self.graph.index(kind, name).get(self, [])

    @property
    def name(self) -> str:
        return " ".join(self.text("name").split())

    def at(self, name: str = "") -> Place:
        about = f"line {self.place[1]}, {self.kind} {self.name or self.id}"
        return Place(self.place[0], about + f", {name}" * bool(name))


class Graph:
    def __init__(self, members: Sequence[Member]) -> None:
        self.things: dict[str, Thing] = {}
        self.asked: dict[str, set[str]] = defaultdict(set)
        self.by_kind: dict[str, list[Thing]] = defaultdict(list)
        self._indexes: dict[tuple[str, str], dict[Thing | None, list[Thing]]] = {}
        for member in members:
            self._read(member)
        for thing in self.things.values():
            self.by_kind[thing.kind].append(thing)

    def all(self, *kinds: str) -> Iterator[Thing]:
        return (thing for kind in kinds for thing in self.by_kind.get(kind, ()))

    def index(self, kind: str, name: str) -> dict[Thing | None, list[Thing]]:
        if (kind, name) not in self._indexes:
            found = self._indexes[kind, name] = defaultdict(list)
            for thing in sorted(self.all(kind), key=lambda own: own.number("sequenceNumber", "endNumber")):
                found[thing.link(name)].append(thing)
        return self._indexes[kind, name]

    def _read(self, member: Member) -> None:
        """The element with an rdf:ID gives the class. Another profile may name a more general one."""
        for element in xml_events(member):
            if not (given := element.get(ID) or element.get(ABOUT)):
                continue
            key, kind = _key(given), _short(element.tag)
            if not (thing := self.things.get(key)):
                thing = self.things[key] = Thing(self, _bare(given), kind, (member.name, element.sourceline))
            elif element.get(ID) or thing.kind in ("Equipment", "ConductingEquipment", "Switch", "Description"):
                thing.kind, thing.place = kind, (member.name, element.sourceline)
            for own in element:
                if (resource := own.get(RESOURCE)) is None:
                    thing.values[_short(own.tag)] = (own.text or "").strip()
                else:
                    is_choice = (
                        resource.startswith("http") and "." in resource.rpartition("#")[2] and "#_" not in resource
                    )
                    thing.values[_short(own.tag)] = resource.rpartition(".")[2] if is_choice else _key(resource)
            element.clear()


@cache
def _short(tag: str) -> str:
    return tag.rpartition("}")[2].rpartition(".")[2]


def _bare(given: str) -> str:
    return given.rpartition("#")[2].removeprefix("urn:uuid:")


def _key(given: str) -> str:
    bare = _bare(given).lstrip("_")
    return bare.lower() if len(bare) == 36 else bare  # only a UUID is the same in either case
