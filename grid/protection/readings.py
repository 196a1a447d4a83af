"""What the fault calculation gives for one state."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.quantities import Array

FAULT_KINDS = "an earth fault", "a two-phase fault", "a fault from phase to neutral"


class Levels(NamedTuple):
    """Bolted fault currents, by bus. NaN where the bus is dark, or has no such fault, or the data do not tell."""

    i3_a: Array
    i2_a: Array
    i1_a: Array


class Sight(NamedTuple):
    """Of the fault at one bus that is hardest to see, by the device that sees it best."""

    device: str  # such as "line A-a1"
    seen_a: float
    pickup_a: float
    fault: str


class Readings(NamedTuple):
    reach: Array  # by bus: what is seen over the pick-up. Infinite where it is dark or not checked
    duty_a: Array  # by line: the most that its device may have to break. 0 where it is open or not checked
    seen_a: Array  # by bus, like the rest
    seen_by: Array  # a position in `devices`
    kind: Array  # a position in FAULT_KINDS
    pickup_a: Array
    devices: list[str]

    def sight(self, bus: int) -> Sight:
        device, fault = self.devices[self.seen_by[bus]], FAULT_KINDS[self.kind[bus]]
        return Sight(device, float(self.seen_a[bus]), float(self.pickup_a[bus]), fault)
