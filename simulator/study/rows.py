"""A worker's job: from run numbers to the rows that are stored."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from backfeed.scenarios.files.settings.variants import all_variants
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Reliability
from backfeed.simulator.study.runs.costs import Costs
from backfeed.simulator.study.runs.draws import Draw, draws_of, element_number
from backfeed.simulator.study.runs.outages import LOAD, Outage, Outages

# A fault, with its equal share of its outage's weighted energy. This layout is stored.
BLAME = np.dtype([("element", "<i4"), ("weighted_ens_kwh", "<f8")])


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


class Made(NamedTuple):
    """What a worker sends back."""

    rows: list[Row]
    outages: dict[bytes, bytes]  # packed, by key


class Runner:
    """Runs one variant."""

    def __init__(self, variant: int, name: str, scenario: Scenario, base: Scenario) -> None:
        self.variant, self.name, self.scenario = variant, name, scenario
        self.draws, self.outages = draws_of(scenario, base), Outages(scenario)
        self._costs = Costs(scenario)

    def make(self, numbers: Sequence[int]) -> Made:
        made = Made([], {})
        for number in numbers:
            draw = self.draws.draw(number)
            try:
                outages = list(self.outages.of(draw, number))
                made.rows.append(self.summed(self._blank(number, draw), outages))
                made.outages.update(outage.packed for outage in outages)
            except Exception as error:  # one run must not end the study
                made.rows.append(self.failed(number, f"{type(error).__name__}: {error}"))
        return made

    def failed(self, number: int, error: str) -> Row:
        return self._blank(number, self.draws.draw(number))._replace(error=error[:500])

    def _blank(self, number: int, draw: Draw) -> Row:
        return Row(self.variant, number, f"{self.name}/{draw.id}" if self.name else draw.id, draw.per_year)

    def summed(self, row: Row, outages: Sequence[Outage]) -> Row:
        is_single = not isinstance(self.scenario.study, Reliability)
        row = row._replace(outages=b"".join(outage.packed.key for outage in outages))
        if not outages:
            return row._replace(back_50_min=0.0, back_90_min=0.0, back_100_min=0.0) if is_single else row
        network, arrays = self.scenario.network, self.scenario.network.arrays
        loads = np.frombuffer(b"".join(outage.loads.tobytes() for outage in outages), dtype=LOAD)
        weighted = [float((o.loads["ens_kwh"] * arrays.priority[o.loads["bus"]]).sum()) for o in outages]
        blame = [
            (element_number(network, fault), kwh / len(outage.situation.faults))
            for outage, kwh in zip(outages, weighted, strict=True)
            for fault in outage.situation.faults
        ]
        customers, last = arrays.customers[loads["bus"]], outages[-1]
        row = row._replace(
            faults=len(blame),
            ens_kwh=float(loads["ens_kwh"].sum()),
            weighted_ens_kwh=sum(weighted),
            cost=float(self._costs.of(loads).sum()),
            sustained_interruptions=int(customers @ loads["sustained"]),
            momentary_interruptions=int(customers @ loads["momentary"]),
            customer_hours=float((customers * loads["hours"]).sum()),
            operations=sum(outage.operations for outage in outages),
            violations=sum(outage.violations for outage in outages),
            all_back=all(outage.all_back for outage in outages),
            loads=loads.tobytes(),
            blame=np.array(blame, dtype=BLAME).tobytes(),
        )
        if not is_single:
            return row
        return row._replace(
            back_50_min=_back_min(last, 0.5),
            back_90_min=_back_min(last, 0.9),
            back_100_min=_back_min(last, 1),
            obstacle=last.obstacle.kind,
            obstacle_id=last.obstacle.id,
            curve=last.curve.astype("<f8").tobytes(),
        )


def _back_min(outage: Outage, share: float) -> float:
    """When this share of the most customers that were out was back for good; the run's end if never."""
    times_min, out = outage.curve.T
    late = np.flatnonzero(out > (1 - share) * out.max() + 1e-9)
    return float(np.append(times_min, outage.end_min)[late[-1] + 1]) if len(late) else 0.0


def runners_of(scenario: Scenario) -> list[Runner]:
    return [Runner(k, name, own, scenario) for k, (name, own) in enumerate(all_variants(scenario).items())]


def pack(scenario: Scenario) -> bytes:
    """All that a worker needs, so that it reads no file."""
    return zlib.compress(pickle.dumps(scenario))


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> list[Runner]:
    return runners_of(pickle.loads(zlib.decompress(packed)))


def run_batch(packed: bytes, variant: int, numbers: Sequence[int]) -> Made:
    return _unpacked(packed)[variant].make(numbers)
