"""Prices the crews' routes on zones, compiled. Times are in hours from now.

A *tour* lists each crew and then its tasks. Tasks are numbered first, and the crews after them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.objective import KEPT_SHARE


class Task(Struct):
    """A patrol or a repair."""

    hours: float  # with its share of the manual switching
    done: float  # in the tour that was priced last
    block: Index  # the rows of `mended` that wait for it
    edge: Index


class Crew(Struct):
    free: float
    kept: Index  # the task that it is driving to, or -1


class Zone(Struct):
    weight_kw: float
    back: float
    parent: Index
    block: Index
    edge: Index


class Reach(Struct):
    """A zone as fed through one tie, or by one island. A tie's zones are listed depth first."""

    load: float
    room: float  # for all that the tie has taken on, this zone included
    lag: float  # for the switching, and for any generator that the room counts on
    sound: float
    zone: Index
    source: Index  # the zone at the tie's other end
    before: Index  # the reach that leads to it, or -1
    edge: Index  # the row of the edge between them
    beyond: Index  # the first reach that does not hang on this one


class Terms(Struct):
    horizon: float
    doubt: float  # the share of what a tie would save that is not counted on
    tidiness_kw: float  # a trifle for each task, so that repairs which bring nobody back are not put off


class Routing(NamedTuple):
    tasks: Structs[Task]
    crews: Structs[Crew]
    zones: Structs[Zone]
    reaches: Structs[Reach]
    travel: Array  # between the entries of a tour
    nearest: Array  # by task: some entries of a tour
    given: Array  # by row: when the faults that wait for no crew are mended
    mended: Array
    terms: Terms


@inner
def _feed_through_ties(routing: Routing) -> None:
    zones, reaches, mended, k, carried = routing.zones, routing.reaches, routing.mended, 0, 0.0
    while k < len(reaches):
        reach = reaches[k]
        zone = zones[reach.zone]
        if reach.before < 0:
            sound, carried = zones[reach.source].back, 0.0
        else:
            sound = reaches[reach.before].sound
        sound = max(sound, mended[reach.edge], mended[zone.block])
        if sound + reach.lag < zone.back and carried + reach.load <= reach.room:
            zone.back = sound + reach.lag + routing.terms.doubt * (zone.back - sound - reach.lag)
            reach.sound, carried, k = sound, carried + reach.load, k + 1
        else:
            k = reach.beyond


@inner
def price_tour(routing: Routing, tour: Array) -> float:
    """The weighted kWh that are lost."""
    tasks, zones, mended, travel = routing.tasks, routing.zones, routing.mended, routing.travel
    for row in range(len(mended)):
        mended[row] = routing.given[row]
    clock, total, factor, count = 0.0, 0.0, 1.0, len(tasks)
    for k in range(len(tour)):
        entry = np.uint32(tour[k])
        if entry >= count:
            crew = routing.crews[entry - count]
            clock = crew.free
            if crew.kept >= 0 and (k + 1 == len(tour) or tour[k + 1] != crew.kept):
                factor = 1 + KEPT_SHARE
            continue
        task = tasks[entry]
        clock += travel[np.uint32(tour[k - 1]), entry] + task.hours
        task.done, total = clock, total + clock
        block, edge = np.uint32(task.block), np.uint32(task.edge)
        mended[block], mended[edge] = max(mended[block], clock), max(mended[edge], clock)
    for zone in zones[1:]:
        own = max(mended[np.uint32(zone.block)], mended[np.uint32(zone.edge)])
        zone.back = max(zones[np.uint32(zone.parent)].back, own)
    _feed_through_ties(routing)
    total *= routing.terms.tidiness_kw
    for zone in zones:
        total += zone.weight_kw * min(zone.back, routing.terms.horizon)
    return total * factor
