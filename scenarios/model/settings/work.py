"""A job of planned work."""

from __future__ import annotations

from dataclasses import dataclass

from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Duration, Minutes


@dataclass(frozen=True, slots=True, kw_only=True)
class Work:
    """Planned work on exactly one of a line, a transformer and a bus. Its own party does it, and no crew."""

    name: str
    line: str | None = None
    transformer: str | None = None
    bus: str | None = None
    duration_min: Duration
    at_min: Minutes | None = None  # of the permit; None: the plan chooses
    earliest_min: Minutes | None = None
    latest_min: Minutes | None = None  # by which it must be over

    @property
    def site(self) -> FaultSite:
        if self.bus is not None:
            return FaultSite("bus", self.bus)
        return FaultSite("line", self.transformer or self.line or "", self.transformer is not None)

    def span_min(self, horizon_min: float) -> tuple[float, float]:
        """Within which it both starts and ends, if its time is free."""
        return self.earliest_min or 0.0, min(horizon_min if self.latest_min is None else self.latest_min, horizon_min)
