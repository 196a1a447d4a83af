"""Tap changers: where each stands, and its control."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.scenarios.importers.cim.graph import Graph, Thing


class Taps(NamedTuple):
    """Positions count from neutral."""

    changer: Thing
    position: int
    least: int
    most: int
    step_pct: float
    control: Thing | None  # if it acts, on a voltage

    @property
    def turns(self) -> float:
        return 1 + self.position * self.step_pct / 100


def taps_by_end(graph: Graph) -> dict[Thing | None, Taps]:
    """Early distribution models give a ratio where later ones count the steps."""
    steps = {own: _step(own) for own in graph.all("RatioTapChanger")}
    are_ratios = all(0.8 < own < 1.2 for own in steps.values()) and not all(own == 1 for own in steps.values())
    found: dict[Thing | None, Taps] = {}
    for own, step in steps.items():
        step_pct, neutral, control = (
            own.number("stepVoltageIncrement"),
            own.number("neutralStep"),
            own.link("TapChangerControl"),
        )
        position = round(100 * (step - 1) / (step_pct or 1) if are_ratios else step - neutral)
        least, most = (round(own.number(name, default=neutral) - neutral) for name in ("lowStep", "highStep"))
        acts = control and step_pct and own.says("controlEnabled", default=True) and own.says("ltcFlag", default=True)
        acts = acts and control and control.says("enabled", default=True) and control.number("targetValue") > 0
        acts = acts and control and control.text("mode") in ("", "voltage")
        found[own.link("TransformerEnd")] = Taps(
            own, position, min(least, most, position), max(least, most, position), step_pct, control if acts else None
        )
    return found


def _step(changer: Thing) -> float:
    solved = [own.number("position", "continuousPosition") for own in changer.owning("SvTapStep", "TapChanger")]
    return changer.number("step", default=next(iter(solved), changer.number("normalStep", "neutralStep")))
