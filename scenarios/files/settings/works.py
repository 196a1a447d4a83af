"""Turns candidates into single works, and any choice of works into one variant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from backfeed.grid.elements import Line
from backfeed.grid.network import Network
from backfeed.scenarios.files.settings.variants import by_lines, varied
from backfeed.scenarios.formats.validation import Locate, build, field_names, within
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import Candidate
from backfeed.scenarios.model.settings.study import Variant
from backfeed.scenarios.problems import Findings, Place

BY_ID, BLOCKS = ("buses", "lines"), ("crew_work", "operate_min", "planner")
NAMED = {"new_ties": "line", "generators": "name", "batteries": "name", "mobile_generators": "name", "crews": "name"}


@dataclass(frozen=True, slots=True)
class Work:
    """One thing that can be built."""

    cost: float
    life_years: float | None
    variant: Variant

    @property
    def name(self) -> str:
        return self.variant.name

    @property
    def changes(self) -> dict[tuple[str, str, str], Any]:
        """Each value that it sets, by block, element and key."""
        own = self.variant
        parts = [(block, name, values) for block in BY_ID for name, values in getattr(own, block).items()]
        parts += [
            (block, str(values.get(key)), values) for block, key in NAMED.items() for values in getattr(own, block)
        ]
        parts += [(block, "", getattr(own, block)) for block in BLOCKS]
        parts += [("locate_min", "", {"": own.locate_min})] * (own.locate_min is not None)
        return {
            (block, name, key): value
            for block, name, values in parts
            for key, value in values.items()
            if key != NAMED.get(block)
        }


def rivals_of(works: Sequence[Work]) -> list[frozenset[int]]:
    """By work: the numbers of those that give one of its keys another value."""
    changes, setters = [work.changes for work in works], defaultdict(list)
    for k, own in enumerate(changes):
        for key in own:
            setters[key].append(k)
    return [
        frozenset(k for key, value in own.items() for k in setters[key] if changes[k][key] != value) for own in changes
    ]


def merged(works: Iterable[Work]) -> Variant:
    blocks: dict[str, dict[str, dict[str, Any]]] = {}
    for work in works:
        for (block, name, key), value in work.changes.items():
            blocks.setdefault(block, {}).setdefault(name, {})[key] = value
    values: dict[str, Any] = {block: blocks.get(block, {}) for block in BY_ID}
    values |= {
        block: [{key: name, **own} for name, own in blocks.get(block, {}).items()] for block, key in NAMED.items()
    }
    values |= {block: blocks.get(block, {}).get("", {}) for block in BLOCKS}
    return Variant(name="", **values, locate_min=blocks.get("locate_min", {}).get("", {}).get(""))


def with_variant(scenario: Scenario, variant: Variant) -> Scenario:
    findings = Findings()
    changed = varied(scenario, variant, lambda _: Place("the works together"), findings)
    findings.raise_any()
    return changed


def works_of(scenario: Scenario, locate: Locate, findings: Findings) -> list[Work]:
    assert scenario.invest
    works: dict[str, Work] = {}
    for k, candidate in enumerate(scenario.invest.candidates):
        own = within(locate, "candidates", k)
        for work in _expanded(candidate, scenario, own, findings):
            if work.name in works:
                findings.add(own(("name",)), f"the name {work.name!r} is taken", "Give each candidate its own.")
                break
            works[work.name] = work
    return list(works.values())


def _expanded(candidate: Candidate, scenario: Scenario, locate: Locate, findings: Findings) -> list[Work]:
    network, count = scenario.network, len(findings.problems)
    variant = Variant(**{key: getattr(candidate, key) for key in field_names(Variant)})
    if candidate.cost is None and candidate.cost_per_km is None:
        findings.add(locate(("cost",)), "a value is needed", "Give a cost, or a cost_per_km.")
    if not candidate.name.strip():
        findings.add(locate(("name",)), "a value is needed", "Fill it in.")
    if candidate.each_line and variant != Variant(name=variant.name):
        findings.add(locate(("each_line",)), "it cannot stand beside other changes", "Make them two candidates.")
    elif candidate.each_line:
        variant = replace(
            variant, lines={line.id: candidate.each_line for line in _picked(candidate, network, locate, findings)}
        )
    elif candidate.where:
        findings.add(locate(("where",)), "it picks lines for each_line, which is missing", "Add that, or remove this.")
    ties = [{"line": candidate.name + f" {k + 1}" * bool(k), **tie} for k, tie in enumerate(variant.new_ties)]
    variant = by_lines(replace(variant, new_ties=ties), network, locate, findings)
    changed = varied(
        scenario, variant, (lambda keys: locate(("each_line", *keys[2:]))) if candidate.each_line else locate, findings
    )
    if len(findings.problems) > count:
        return []
    lines = {name: values for name, values in variant.lines.items() if _is_changed(name, network, changed.network)}
    variants = [replace(variant, lines=lines)] * (changed != scenario)
    if candidate.each_line:
        variants = [Variant(name=f"{candidate.name}/{line}", lines={line: candidate.each_line}) for line in lines]
    if not variants:
        findings.warn(locate(()), "this candidate changes nothing", "Check its values, and which lines it picks.")
    return [
        Work(_cost(candidate, own, changed.network, locate, findings), candidate.life_years, own) for own in variants
    ]


def _cost(candidate: Candidate, variant: Variant, network: Network, locate: Locate, findings: Findings) -> float:
    lines = [network.line(str(name)) for name in (*variant.lines, *(tie["line"] for tie in variant.new_ties))]
    if candidate.cost_per_km is not None and not (lines and all(line.length_km is not None for line in lines)):
        cause = "it needs lines that have a length_km" + "".join(
            f", unlike {line.id!r}" for line in lines[:1] * (len(lines) == 1)
        )
        findings.add(locate(("cost_per_km",)), cause, "Give their lengths, or a cost.")
    return (candidate.cost or 0) + (candidate.cost_per_km or 0) * sum(line.length_km or 0 for line in lines)


def _picked(candidate: Candidate, network: Network, locate: Locate, findings: Findings) -> Iterator[Line]:
    """A list in `where` means any of these."""
    wanted = {key: value if isinstance(value, list) else [value] for key, value in candidate.where.items()}
    names = [str(name) for name in wanted.pop("lines", network.line_index)]
    for name in (name for name in names if name not in network.line_index):
        findings.unknown(locate(("where", "lines")), "line", name, network.line_index, "Use an id of the network.")
    allowed = {key: [_parsed(key, value, network, locate, findings) for value in own] for key, own in wanted.items()}
    for line in (network.line(name) for name in dict.fromkeys(names) if name in network.line_index):
        values = {
            key: network.protection_of(line) if key == "protection" else getattr(line, key, None) for key in allowed
        }
        if all(values[key] in own for key, own in allowed.items()):
            yield line


def _parsed(key: str, value: Any, network: Network, locate: Locate, findings: Findings) -> Any:
    sample: Mapping[str, Any] = asdict(network.lines[0]) if network.lines else {}
    return getattr(build(Line, {**sample, key: value}, within(locate, "where"), findings), key, None)


def _is_changed(name: str, before: Network, after: Network) -> bool:
    """A device that was there by default is not new."""
    old, new = (replace(own.line(name), protection=own.protection_of(own.line(name))) for own in (before, after))  # type: ignore[arg-type]
    return old != new
