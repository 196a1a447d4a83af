"""Prices the crews' routes on zones, and anneals them, compiled. Times are in hours from now.

A *tour* lists each crew and then its tasks. Tasks are numbered first, and the crews after them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.strategies.dice import Dice, below, happens, uniform

KEPT_SHARE = 0.01  # of the loss: what turning a crew away from its job must save
NEAR_IN_TIME_TRIES = 8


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
            reach.sound, zone.back, carried, k = sound, sound + reach.lag, carried + reach.load, k + 1
        else:
            k = reach.beyond


@inner
def _price(routing: Routing, tour: Array) -> float:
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


@inner
def _route_end(tour: Array, position: int, count: int, most: int) -> int:
    """After at most so many tasks from a position."""
    end = position
    while end < len(tour) and end - position < most and tour[end] < count:
        end += 1
    return end


@inner
def _append(trial: Array, length: int, tour: Array, first: int, end: int, is_reversed: bool) -> int:
    for k in range(end - first):
        trial[np.uint32(length + k)] = tour[np.uint32(end - 1 - k if is_reversed else first + k)]
    return length + end - first


@inner
def _partner(routing: Routing, dice: Dice, task: int, done: Array) -> int:
    """An entry that is near a task in place or in time, or else any."""
    draw, count = uniform(dice), len(routing.tasks)
    if draw < 0.45:
        return routing.nearest[task, int(uniform(dice) ** 2 * routing.nearest.shape[1])]
    chosen = below(dice, len(done))
    for _ in range(NEAR_IN_TIME_TRIES if draw < 0.9 else 0):
        other = below(dice, count + len(routing.crews))
        if other != task and abs(done[other] - done[task]) < abs(done[chosen] - done[task]):
            chosen = other
    return chosen


@inner
def _change(dice: Dice, tour: Array, trial: Array, a: int, b: int, count: int) -> bool:
    """Move a run of tasks from `a` to beside `b`, exchange two runs or the routes' tails, or reverse a stretch."""
    draw = uniform(dice)
    b += happens(dice, 0.5) or tour[b] >= count
    if draw < 0.25 and _route_end(tour, min(a, b), count, abs(a - b)) == max(a, b):
        first, end = min(a, b) + (a < b and happens(dice, 0.5)), max(a, b)
        length = _append(trial, _append(trial, 0, tour, 0, first, False), tour, first, end, True)
        _append(trial, length, tour, end, len(tour), False)
        return end - first > 1
    longest = len(tour) if draw > 0.93 else 1 if happens(dice, 0.6) else 2 + int(uniform(dice) ** 3 * 12)
    a_end = _route_end(tour, a, count, longest)
    b_end = _route_end(tour, b, count, 0 if draw < 0.6 else longest if draw > 0.93 else 1 + below(dice, longest))
    if a > b:
        a, a_end, b, b_end = b, b_end, a, a_end
    if a_end > b or a == b:
        return False
    is_reversed = draw < 0.93 and happens(dice, 0.3)
    length = _append(trial, _append(trial, 0, tour, 0, a, False), tour, b, b_end, is_reversed)
    length = _append(trial, _append(trial, length, tour, a_end, b, False), tour, a, a_end, is_reversed)
    _append(trial, length, tour, b_end, len(tour), False)
    return True


@inner
def _stand_at(routing: Routing, trial: Array, tour: Array, places: Array, done: Array) -> None:
    count = len(routing.tasks)
    for k in range(len(tour)):
        entry = tour[k] = trial[k]
        places[entry] = k
        done[entry] = routing.tasks[entry].done if entry < count else routing.crews[entry - count].free


@entry
def anneal_tour(routing: Routing, dice: Dice, tours: Array, done: Array, temperature: float, moves: int) -> float:
    """Walk on from `tours[0]`, and keep the best in `tours[1]`. Gives its price, and leaves its tasks' times."""
    tour, best, trial, places, count = tours[0], tours[1], tours[2], tours[3], len(routing.tasks)
    least, price = _price(routing, best), _price(routing, tour)
    _stand_at(routing, tour, tour, places, done)
    for _ in range(moves):
        task = below(dice, count)
        if _change(dice, tour, trial, places[task], places[_partner(routing, dice, task, done)], count):
            tried = _price(routing, trial)
            if tried <= price or tried < price - temperature * math.log(1 - uniform(dice)):
                price = tried
                _stand_at(routing, trial, tour, places, done)
                if price < least * (1 - 1e-12):
                    least = price
                    _append(best, 0, tour, 0, len(tour), False)
    return _price(routing, best)
