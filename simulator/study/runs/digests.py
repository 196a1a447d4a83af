"""What is kept of one simulated outage."""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import TICKS_PER_HOUR, minutes
from backfeed.grid.state import Switching
from backfeed.optimizer.plan import Obstacle
from backfeed.scenarios.model.settings.study import Contingency, Reliability
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.events.kinds import Operated
from backfeed.simulator.record.causes import causes_of
from backfeed.simulator.record.tables import LoadRow
from backfeed.simulator.run import Simulation
from backfeed.simulator.study.archive import pack_outage
from backfeed.simulator.study.rows import BEGUN, BLAME, LOAD, Row
from backfeed.simulator.study.runs.draws import element_number
from backfeed.simulator.study.runs.outages import Outages
from backfeed.simulator.study.runs.situations import Situation

# What an outage costs one core of an ordinary machine. It is counted and not timed, so that answers repeat.
OUTAGE_S, PLAN_S, PLAN_S_PER_BUS, EFFORT_PER_S = 0.004, 0.008, 1.5e-5, 25e6
TIME_ALONE = ("no_path", "not_located", "switching_time", "manual_switch", "switching", "held_back", "repair", "stuck")
MOST_HINDRANCES = 12


class Digest(NamedTuple):
    row: Row  # as if the outage were a whole run
    end_min: float = 0.0
    archive: bytes = b""  # for a study: the outage as it was played. The rest is for an investment
    work_s: float = 0.0
    is_limited: bool = False  # some load waited for a limit, so what is built further away may matter
    hindrances: Sequence[tuple[str, str, float]] = ()  # kind, element and weighted kWh

    def begun_at(self, year_min: float) -> Digest:
        if not self.row.begun:
            return self
        begun = np.frombuffer(self.row.begun, dtype=BEGUN).copy()
        begun["minute"] += year_min
        return self._replace(row=self.row._replace(begun=begun.tobytes()))

    def stored(self) -> str:
        values = self._asdict() | {"row": self.row._asdict()}
        return json.dumps(values, default=lambda data: {"base64": b64encode(data).decode()})

    @staticmethod
    def read(text: str) -> Digest:
        values = json.loads(text, object_hook=lambda own: b64decode(own["base64"]) if "base64" in own else own)
        return Digest(**values | {"row": Row(**values["row"])})

    @staticmethod
    def failed(error: str) -> Digest:
        return Digest(Row(0, 0, "", error=error[:500]))


UNKNOWN = Digest.failed("not simulated yet")


def digest_of(outages: Outages, situation: Situation, in_full: bool) -> Digest:
    try:
        simulation = outages.play(situation)
        digest = Digest(_row(outages, simulation), minutes(simulation.world.now))
        return (_for_a_study if in_full else _for_an_investment)(digest, outages, simulation)
    except Exception as error:  # one outage must not end all the work
        return Digest.failed(f"{type(error).__name__}: {error}")


def _for_a_study(digest: Digest, outages: Outages, simulation: Simulation[PlannedRoom]) -> Digest:
    tables = simulation.tables()
    packed = pack_outage(simulation.world.conditions.scenario, tables)
    obstacle = _main_obstacle(tables.loads) if isinstance(outages.study, Contingency) else Obstacle("")
    row = digest.row._replace(obstacle=obstacle.kind, obstacle_id=obstacle.id, outages=packed.key)
    return digest._replace(row=row, archive=packed.data)


def _for_an_investment(digest: Digest, outages: Outages, simulation: Simulation[PlannedRoom]) -> Digest:
    plans = [call.plan for call in simulation.room.calls]
    causes = _causes(simulation)
    plan_s = PLAN_S + PLAN_S_PER_BUS * len(outages.scenario.network.buses)
    return digest._replace(
        row=digest.row._replace(loads=b"", blame=b"", curve=b"", begun=None),
        work_s=OUTAGE_S + sum(plan_s + plan.effort / EFFORT_PER_S for plan in plans),
        is_limited=any(own.kind not in TIME_ALONE for own in causes.values()),
        hindrances=_hindrances(simulation, causes, digest.row.weighted_ens_kwh),
    )


def _row(outages: Outages, simulation: Simulation[PlannedRoom]) -> Row:
    world, ledger, arrays = simulation.world, simulation.ledger, outages.scenario.network.arrays
    hit = np.flatnonzero(ledger.interruptions * ((arrays.customers > 0) | (ledger.ens_kwh > 0)))
    loads, customers = np.zeros(len(hit), dtype=LOAD), arrays.customers[hit]
    loads["bus"], loads["momentary"], loads["ens_kwh"] = hit, ledger.momentary[hit], ledger.ens_kwh[hit]
    loads["sustained"] = (ledger.interruptions - ledger.momentary)[hit]
    loads["hours"] = (ledger.ticks_out - ledger.momentary_ticks)[hit] / TICKS_PER_HOUR
    faults, weighted_kwh = world.scenario.faults, float((loads["ens_kwh"] * arrays.priority[hit]).sum())
    blame = [(element_number(outages.scenario.network, fault), weighted_kwh / len(faults)) for fault in faults]
    row = Row(0, 0, "")._replace(
        faults=len(faults),
        ens_kwh=float(loads["ens_kwh"].sum()),
        weighted_ens_kwh=weighted_kwh,
        cost=float(outages.costs.of(loads).sum()),
        sustained_interruptions=int(customers @ loads["sustained"]),
        momentary_interruptions=int(customers @ loads["momentary"]),
        customer_hours=float((customers * loads["hours"]).sum()),
        operations=world.log.operation_count,
        violations=world.log.violation_count,
        all_back=bool(world.topology.served[hit].all()),
        loads=loads.tobytes(),
        blame=np.array(blame, dtype=BLAME).tobytes(),
    )
    if not isinstance(outages.study, Reliability):
        return _with_times_to_be_back(row, simulation)
    lasting = ledger.lasting_by_start(world.now) if outages.study.is_sampled else []
    begun = [(minutes(tick), count, own_ticks / TICKS_PER_HOUR) for tick, count, own_ticks in lasting]
    return row._replace(begun=np.array(begun, dtype=BEGUN).tobytes())


def _with_times_to_be_back(row: Row, simulation: Simulation[PlannedRoom]) -> Row:
    """When each share of the most customers that were out was back for good; the run's end if never."""
    lasting = (own for own in simulation.ledger.intervals if own.end_min > own.start_min)
    curve = np.array([(own.start_min, own.customers_out) for own in lasting], dtype="<f8")
    curve = curve[np.append(True, np.diff(curve[:, 1]) != 0)]
    times_min, out = np.append(curve[:, 0], minutes(simulation.world.now)), curve[:, 1]
    late = (np.flatnonzero(out > (1 - share) * out.max() + 1e-9) for share in (0.5, 0.9, 1))
    half_min, most_min, all_min = (float(times_min[own[-1] + 1]) if len(own) else 0.0 for own in late)
    return row._replace(back_50_min=half_min, back_90_min=most_min, back_100_min=all_min, curve=curve.tobytes())


def _causes(simulation: Simulation[PlannedRoom]) -> dict[int, Obstacle]:
    return causes_of(simulation.world, simulation.ledger, simulation.room.monitor.standstills)


def _main_obstacle(loads: Sequence[LoadRow]) -> Obstacle:
    """The one behind which the most weighted energy was lost."""
    lost_kwh = defaultdict[Obstacle, float](float)
    for load in (own for own in loads if own.obstacle):
        lost_kwh[Obstacle(load.obstacle, load.obstacle_id)] += load.weighted_ens_kwh
    return max(lost_kwh, key=lost_kwh.__getitem__, default=Obstacle(""))


def _hindrances(
    simulation: Simulation[PlannedRoom], causes: dict[int, Obstacle], lost_kwh: float
) -> list[tuple[str, str, float]]:
    """Ratings that held load back, sound loads with no path, and manual switches by their share of the time."""
    world, ledger, found = simulation.world, simulation.ledger, defaultdict[Obstacle, float](float)
    network, by_bus_kwh = world.network, simulation.ledger.ens_kwh * simulation.world.network.arrays.priority
    is_faulted = faulted_blocks(network, Switching.normal(network), (own.site for own in world.scenario.faults))
    for bus, cause in causes.items():
        if cause.kind in ("line_rating", "manual_switch", "no_path") and not is_faulted[bus]:
            found[Obstacle(cause.kind, cause.id or network.buses[bus].id)] += float(by_bus_kwh[bus])
    for done in (event.operation for event in world.log.all_of(Operated)):
        if done.element == "line" and network.line(done.id).switch == "manual":
            share = world.outlook.operation_ticks(done) / max(int(ledger.ticks_out.max()), 1)
            found[Obstacle("manual_switch", done.id)] += lost_kwh * min(share, 1)
    worst = sorted(found, key=lambda own: -found[own])[:MOST_HINDRANCES]
    return [(own.kind, own.id, found[own]) for own in worst if found[own] > 0]
