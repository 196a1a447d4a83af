"""Simulated annealing over tours, compiled.

A move cuts the tour into pieces and joins them in another order. Most moves are thrown out in constant time, by the
loss that they add if every zone goes on waiting for the same task. Without ties, the true loss is never less.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.strategies.dice import Dice, below, happens, uniform
from backfeed.optimizer.strategies.route.pricing import Routing, price_tour

NEAR_IN_TIME_TRIES = 6
MOVE_VISITS = 40  # what one costs before it is priced, in visits to tasks and zones
CALENDAR_VISITS = 40  # what timing one task costs, where crews are not plain
PRICED_ANYWAY, PRICED_ANYWAY_WITH_TIES = 0.01, 0.2  # shares of the moves


class Stop(Struct):
    """A position in the tour at which the walk stands. The sums are over the positions before it."""

    done: float
    weight_kw: float  # that waits for the tasks
    weighted_done: float
    weighted_hours: float
    entry: Index
    route_end: Index


class Piece(Struct):
    first: Index
    end: Index
    is_reversed: bool


class Walk(NamedTuple):
    dice: Dice
    tour: Array
    best: Array
    trial: Array
    stops: Structs[Stop]  # one more than the tour has
    places: Array  # by entry
    pieces: Structs[Piece]
    waiting_kw: Array  # by task, and one for none
    last_tasks: Array  # by row, and then by zone: the one that it waits for


@inner
def _note_who_waits(routing: Routing, walk: Walk) -> None:
    tasks, mended, last, first_zone = routing.tasks, routing.mended, walk.last_tasks, len(routing.mended)
    for row in range(first_zone + 1):
        last[row] = len(tasks)
    for number in range(len(tasks)):
        walk.waiting_kw[number] = routing.terms.tidiness_kw
        for row in (tasks[number].block, tasks[number].edge):
            if tasks[number].done == mended[row]:
                last[row] = number
    for number in range(1, len(routing.zones)):
        zone, task = routing.zones[number], len(tasks)
        if zone.back == routing.zones[zone.parent].back:
            task = last[first_zone + zone.parent]
        elif zone.back == max(mended[zone.block], mended[zone.edge]):
            task = last[zone.block if zone.back == mended[zone.block] else zone.edge]
        last[first_zone + number] = task
        walk.waiting_kw[task] += zone.weight_kw * (zone.back < routing.terms.horizon)


@inner
def _stand_at(routing: Routing, walk: Walk, tour: Array) -> None:
    """It must have been priced last."""
    count, stops, route_end = len(routing.tasks), walk.stops, len(tour)
    _note_who_waits(routing, walk)
    for k in range(len(tour)):
        entry, stop, following, weight_kw, hours = tour[k], stops[k], stops[k + 1], 0.0, 0.0
        walk.tour[k], walk.places[entry], stop.entry = entry, k, entry
        if entry < count:
            stop.done, weight_kw, hours = routing.tasks[entry].done, walk.waiting_kw[entry], routing.tasks[entry].hours
        else:
            stop.done = routing.crews[entry - count].free
        following.weight_kw = stop.weight_kw + weight_kw
        following.weighted_done = stop.weighted_done + weight_kw * stop.done
        following.weighted_hours = stop.weighted_hours + weight_kw * hours
    stops[len(tour)].route_end = route_end
    for k in range(len(tour) - 1, -1, -1):
        route_end = k if tour[k] >= count else route_end
        stops[k].route_end = route_end


@inner
def _partner(routing: Routing, walk: Walk, position: int) -> int:
    """The position of an entry that is near in place or in time, or else of any."""
    dice, stops, draw = walk.dice, walk.stops, uniform(walk.dice)
    if draw < (0.5 if len(routing.crews) > 1 else 0.8):
        return walk.places[routing.nearest[stops[position].entry, int(uniform(dice) ** 2 * routing.nearest.shape[1])]]
    chosen, done = below(dice, len(walk.tour)), stops[position].done
    for _ in range(NEAR_IN_TIME_TRIES if draw < 0.9 else 0):
        other = below(dice, len(walk.tour))
        if other != position and abs(stops[other].done - done) < abs(stops[chosen].done - done):
            chosen = other
    return chosen


@inner
def _set(piece: Piece, first: int, end: int, is_reversed: bool) -> None:
    piece.first, piece.end, piece.is_reversed = first, end, is_reversed


@inner
def _cut(walk: Walk, a: int, b: int) -> bool:
    """Move a run of tasks from `a` to beside `b`, exchange two runs or the routes' tails, or reverse a stretch."""
    dice, stops, pieces, draw = walk.dice, walk.stops, walk.pieces, uniform(walk.dice)
    is_after = happens(dice, 0.5) or stops[b].route_end == b
    if draw < 0.25 and stops[min(a, b) + 1].route_end > max(a, b):
        is_after |= stops[min(a, b)].route_end == min(a, b)
        a, a_end, b, b_end, is_reversed = (
            min(a, b) + is_after,
            max(a, b) + is_after,
            max(a, b) + is_after,
            max(a, b) + is_after,
            True,
        )
    else:
        b, longest = b + is_after, len(stops) if draw > 0.93 else 1 + int(uniform(dice) ** 6 * 30)
        a_end, is_reversed = min(a + longest, stops[a].route_end), draw < 0.93 and happens(dice, 0.3)
        b_end = min(
            b + (0 if draw < 0.65 else longest if draw > 0.93 else 1 + below(dice, longest)), stops[b].route_end
        )
        if a > b:
            a, a_end, b, b_end = b, b_end, a, a_end
    _set(pieces[0], 0, a, False)
    _set(pieces[1], b, b_end, is_reversed)
    _set(pieces[2], a_end, b, False)
    _set(pieces[3], a, a_end, is_reversed)
    _set(pieces[4], b_end, len(walk.tour), False)
    return a_end <= b and b > a + 1


@inner
def _likely_change(routing: Routing, walk: Walk) -> float:
    stops, change = walk.stops, 0.0
    clock, last = stops[walk.pieces[0].end - 1].done, stops[walk.pieces[0].end - 1].entry
    for piece in walk.pieces[1:]:
        if piece.first == piece.end:
            continue
        head, tail, shift = stops[piece.first], stops[piece.end - 1], 0.0
        end = stops[min(piece.end, head.route_end)]
        if piece.is_reversed:
            turn = clock + routing.travel[last, tail.entry] + tail.done
            change += turn * (end.weight_kw - head.weight_kw) - 2 * (end.weighted_done - head.weighted_done)
            change += end.weighted_hours - head.weighted_hours
            clock, last = turn - head.done + routing.tasks[head.entry].hours, head.entry
            continue
        if head.route_end > piece.first:
            shift = clock + routing.travel[last, head.entry] + routing.tasks[head.entry].hours - head.done
            change += shift * (end.weight_kw - head.weight_kw)
        clock, last = tail.done + shift * (head.route_end >= piece.end), tail.entry
    return change


@inner
def _join(walk: Walk) -> None:
    length = 0
    for piece in walk.pieces:
        for k in range(piece.end - piece.first):
            walk.trial[length + k] = walk.tour[piece.end - 1 - k if piece.is_reversed else piece.first + k]
        length += piece.end - piece.first


@entry
def anneal_tour(routing: Routing, walk: Walk, temperature: float, visits: int) -> float:
    """Walk on for an amount of work, and keep the best. Gives its price, and leaves its tasks' times."""
    least, price = price_tour(routing, walk.best), price_tour(routing, walk.tour)
    _stand_at(routing, walk, walk.tour)
    dice, pricing_visits = walk.dice, 2 * len(walk.tour) + len(routing.zones) + len(routing.reaches) // 2
    priced_anyway = PRICED_ANYWAY if routing.terms.is_plain and not len(routing.reaches) else PRICED_ANYWAY_WITH_TIES
    pricing_visits += 0 if routing.terms.is_plain else CALENDAR_VISITS * len(walk.tour)
    while visits > 0:
        position, visits = walk.places[below(dice, len(routing.tasks))], visits - MOVE_VISITS
        if not _cut(walk, position, _partner(routing, walk, position)):
            continue
        most = -temperature * math.log(1 - uniform(dice))
        if _likely_change(routing, walk) > most and not happens(dice, priced_anyway):
            continue
        _join(walk)
        tried, visits = price_tour(routing, walk.trial), visits - pricing_visits
        if tried <= price + most:
            price, visits = tried, visits - 2 * pricing_visits
            _stand_at(routing, walk, walk.trial)
            if price < least * (1 - 1e-12):
                least = price
                for k in range(len(walk.tour)):
                    walk.best[k] = walk.tour[k]
    return price_tour(routing, walk.best)


def new_walk(routing: Routing, start: Array, dice: Dice) -> Walk:
    return Walk(
        dice=dice,
        tour=start.copy(),
        best=start.copy(),
        trial=start.copy(),
        stops=Stop.table(len(start) + 1),
        places=start.copy(),
        pieces=Piece.table(5),
        waiting_kw=np.zeros(len(routing.tasks) + 1),
        last_tasks=np.zeros(len(routing.mended) + len(routing.zones), dtype=np.int64),
    )
