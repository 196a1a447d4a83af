"""A worker's job: the few figures that choosing needs of each outage, with some works built."""

from __future__ import annotations

import json
import pickle
import zlib
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.state import Switching
from backfeed.optimizer.plan import Obstacle
from backfeed.scenarios.files.settings.works import with_variant
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Variant
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.events.kinds import Operated
from backfeed.simulator.record.causes import causes_of
from backfeed.simulator.run import Simulation
from backfeed.simulator.study.rows import Row, Runner
from backfeed.simulator.study.runs.outages import outage_of
from backfeed.simulator.study.runs.situations import Situation

# What an outage costs one core of an ordinary machine. It is counted and not timed, so that answers repeat.
OUTAGE_S, PLAN_S, PLAN_S_PER_BUS, EFFORT_PER_S = 0.004, 0.008, 1.5e-5, 25e6
TIME_ALONE = ("no_path", "not_located", "switching_time", "manual_switch", "switching", "held_back", "repair", "stuck")
MOST_HINDRANCES = 12


class Digest(NamedTuple):
    row: Row  # as if the outage were a whole run, without its loads
    end_min: float = 0.0
    work_s: float = 0.0
    is_limited: bool = False  # some load waited for a limit, so what is built further away may matter
    hindrances: Sequence[tuple[str, str, float]] = ()  # kind, element and weighted kWh

    def stored(self) -> str:
        figures = {name: value for name, value in self.row._asdict().items() if not isinstance(value, bytes)}
        return json.dumps(self._asdict() | {"row": figures})

    @staticmethod
    def read(text: str) -> Digest:
        values = json.loads(text)
        return Digest(**values | {"row": Row(**values["row"])})

    @staticmethod
    def failed(error: str) -> Digest:
        return Digest(Row(0, 0, "", error=error[:500]))


def make_digests(packed: bytes, variant: bytes, situations: Sequence[Situation]) -> list[Digest]:
    digests = []
    for situation in situations:
        try:
            runner = _runner(packed, variant)
            digests.append(_digest(runner, situation, runner.outages.play(situation)))
        except Exception as error:  # one outage must not end the search
            digests.append(Digest.failed(f"{type(error).__name__}: {error}"))
    return digests


def pack_variant(variant: Variant) -> bytes:
    return pickle.dumps(variant)


@lru_cache(maxsize=2)
def _scenario(packed: bytes) -> Scenario:
    return pickle.loads(zlib.decompress(packed))


@lru_cache(maxsize=8)
def _runner(packed: bytes, variant: bytes) -> Runner:
    return Runner(0, "", with_variant(_scenario(packed), pickle.loads(variant)), _scenario(packed))


def _digest(runner: Runner, situation: Situation, simulation: Simulation[PlannedRoom]) -> Digest:
    outage, plans = outage_of(situation, simulation), [call.plan for call in simulation.room.calls]
    row = runner.summed(Row(0, 0, ""), [outage])._replace(loads=b"", blame=b"", curve=b"", outages=None)
    plan_s = PLAN_S + PLAN_S_PER_BUS * len(runner.scenario.network.buses)
    return Digest(
        row=row,
        end_min=outage.end_min,
        work_s=OUTAGE_S + sum(plan_s + plan.effort / EFFORT_PER_S for plan in plans),
        is_limited=any(own.kind not in TIME_ALONE for plan in plans for own in plan.obstacles.values()),
        hindrances=_hindrances(simulation, row.weighted_ens_kwh),
    )


def _hindrances(simulation: Simulation[PlannedRoom], lost_kwh: float) -> list[tuple[str, str, float]]:
    """Ratings that held load back, sound loads with no path, and manual switches by their share of the time."""
    world, ledger, found = simulation.world, simulation.ledger, defaultdict[Obstacle, float](float)
    network, by_bus_kwh = world.network, simulation.ledger.ens_kwh * simulation.world.network.arrays.priority
    is_faulted = faulted_blocks(network, Switching.normal(network), (own.site for own in world.scenario.faults))
    for bus, cause in causes_of(world, ledger, simulation.room.calls).items():
        if cause.kind in ("line_rating", "manual_switch", "no_path") and not is_faulted[bus]:
            found[Obstacle(cause.kind, cause.id or network.buses[bus].id)] += float(by_bus_kwh[bus])
    for done in (event.operation for event in world.log.all_of(Operated)):
        if done.element == "line" and network.line(done.id).switch == "manual":
            share = world.outlook.operation_ticks(done) / max(int(ledger.ticks_out.max()), 1)
            found[Obstacle("manual_switch", done.id)] += lost_kwh * min(share, 1)
    worst = sorted(found, key=lambda own: -found[own])[:MOST_HINDRANCES]
    return [(own.kind, own.id, found[own]) for own in worst if found[own] > 0]
