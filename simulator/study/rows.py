"""The row that is stored of each run, added up from those of its outages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfeed.scenarios.files.settings.variants import all_variants
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Reliability
from backfeed.simulator.study.runs.draws import Draw, draws_of
from backfeed.simulator.study.runs.situations import Situations

COUNTS = ("faults", "sustained_interruptions", "momentary_interruptions", "operations", "violations")
TOTALS = (*COUNTS, "ens_kwh", "weighted_ens_kwh", "cost", "customer_hours")
JOINED = ("loads", "blame", "outages", "begun")
CEMI_COUNTS = (2, 3, 5)
# What befell a load. Hours leave out momentary interruptions, as IEEE 1366 does. This layout is stored.
LOAD = np.dtype([("bus", "<i4"), ("sustained", "<i4"), ("momentary", "<i4"), ("hours", "<f8"), ("ens_kwh", "<f8")])
# A fault, with its equal share of its outage's weighted energy. This layout is stored.
BLAME = np.dtype([("element", "<i4"), ("weighted_ens_kwh", "<f8")])

# The lasting interruptions that began at one minute of an outage, or of a year. This layout is stored.
BEGUN = np.dtype([("minute", "<f8"), ("customers", "<i8"), ("hours", "<f8")])


class Row(NamedTuple):
    variant: int
    number: int
    id: str
    per_year: float = 1.0
    error: str = ""
    faults: int = 0
    ens_kwh: float = 0.0
    weighted_ens_kwh: float = 0.0
    cost: float = 0.0
    sustained_interruptions: int = 0  # these three count customers
    momentary_interruptions: int = 0
    customer_hours: float = 0.0
    back_50_min: float | None = None
    back_90_min: float | None = None
    back_100_min: float | None = None
    operations: int = 0
    violations: int = 0
    all_back: bool = True
    obstacle: str = ""
    obstacle_id: str = ""
    loads: bytes = b""
    blame: bytes = b""
    curve: bytes = b""
    outages: bytes | None = None  # their keys in the archive; None if it failed, or was stored in format 1
    # Only a sampled year has the rest.
    begun: bytes | None = None
    major_event_days: int | None = None
    normal_interruptions: int | None = None  # this and the next leave those days out
    normal_customer_hours: float | None = None
    cemi_2: int | None = None  # customers with this many lasting interruptions, or more
    cemi_3: int | None = None
    cemi_5: int | None = None


def run_row(variant: int, number: int, draw: Draw, outages: Sequence[Row], is_year: bool) -> Row:
    """A year has no times to be back. A run fails with any of its outages."""
    name = variant, number, draw.id, draw.per_year
    if len(outages) == 1:
        return Row._make((*name, *outages[0][len(name) :]))
    if not outages:
        back_min = None if is_year else 0.0
        return Row(*name, back_50_min=back_min, back_90_min=back_min, back_100_min=back_min, outages=b"")
    columns: dict[str, Any] = dict(zip(Row._fields, zip(*outages, strict=True), strict=True))
    if error := max(columns["error"]):
        return Row(*name, error=error)
    totals: dict[str, Any] = {key: sum(columns[key]) for key in TOTALS}
    totals |= {key: b"".join(filter(None, columns[key])) for key in JOINED}
    return Row(*name, all_back=all(columns["all_back"]), **totals)


class Runner:
    """The runs of one variant."""

    def __init__(self, variant: int, name: str, scenario: Scenario, base: Scenario) -> None:
        self.variant, self.name, self.scenario = variant, name, scenario
        self.draws, self.situations = draws_of(scenario, base), Situations(scenario)
        self.study = self.draws.study

    def row(self, number: int, draw: Draw, outages: Sequence[Row]) -> Row:
        row = run_row(self.variant, number, draw, outages, isinstance(self.study, Reliability))
        if isinstance(self.study, Reliability) and self.study.is_sampled and not row.error:
            loads = np.frombuffer(row.loads, dtype=LOAD)
            buses, of_load = np.unique(loads["bus"], return_inverse=True)
            counts, customers = np.bincount(of_load, loads["sustained"]), self.scenario.network.arrays.customers[buses]
            cemi: dict[str, Any] = {f"cemi_{least}": int(customers @ (counts >= least)) for least in CEMI_COUNTS}
            row = row._replace(begun=row.begun or b"", **cemi)
        else:
            row = row._replace(begun=None)
        return row._replace(id=f"{self.name}/{draw.id}") if self.name else row


def runners_of(scenario: Scenario) -> list[Runner]:
    return [Runner(k, name, own, scenario) for k, (name, own) in enumerate(all_variants(scenario).items())]
