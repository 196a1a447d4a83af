"""Elementary edits to a list of jobs. Each takes the list and its length, and gives the new length.

Cuts stay at the list's end. The jobs before them are the *ordered* ones.
"""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.work import CUT, PackedJobs, awaited
from backfeed.optimizer.strategies.anneal.walk.picks import pick_wait
from backfeed.optimizer.strategies.anneal.walk.view import View
from backfeed.optimizer.strategies.dice import Dice, below, happens


@inner
def ordered_count(jobs: PackedJobs, length: int) -> int:
    while length > 0 and jobs[length - 1].close == CUT:
        length -= 1
    return length


@inner
def find_closing(jobs: PackedJobs, length: int, edge: int) -> int:
    for position in range(length - 1, -1, -1):
        if jobs[position].close == edge:
            return position
    return -1


@inner
def find_opening(jobs: PackedJobs, length: int, edge: int) -> int:
    for position in range(length):
        if jobs[position].open == edge:
            return position
    return -1


@inner
def remove(jobs: PackedJobs, length: int, position: int) -> int:
    for later in range(position + 1, length):
        jobs[later - 1] = jobs[later]
    return length - 1


@inner
def insert(jobs: PackedJobs, length: int, position: int, close: int, opening: int, wait: int) -> int:
    if length == len(jobs):
        return length
    for later in range(length, position, -1):
        jobs[later] = jobs[later - 1]
    job = jobs[position]
    job.close, job.open, job.wait, job.root = close, opening, wait, -1
    job.breaks, job.joins, job.sheds, job.crew, job.work = False, False, False, -1, -1
    job.tick = jobs[position - 1].tick if position else 0
    return length + 1


@inner
def insert_joining(jobs: PackedJobs, length: int, position: int, edge: int) -> int:
    position = min(position, ordered_count(jobs, length))
    longer = insert(jobs, length, position, edge, -1, 0)
    if longer > length:
        jobs[position].joins = True
    return longer


@inner
def add_cut(jobs: PackedJobs, length: int, edge: int) -> int:
    return insert(jobs, length, length, CUT, edge, 0)


@inner
def leave_closed(jobs: PackedJobs, length: int, edge: int) -> int:
    """Withdraw the plain opening of an edge, if there is one."""
    position = find_opening(jobs, length, edge)
    if position >= 0 and jobs[position].close < 0:
        return remove(jobs, length, position)
    return length


@inner
def hold_against(view: View, edge: int, node: int) -> int:
    """If power entered an edge at this node, and so fed a regulator backwards: half the time, its way to neutral."""
    hold = view.area.edges[edge].hold_edge
    is_backwards = hold >= 0 and view.area.edges[hold].a == node
    return hold if is_backwards and view.closed[hold] and happens(view.dice, 0.5) else -1


@inner
def insert_in_turn(dice: Dice, jobs: PackedJobs, length: int, position: int, close: int, opening: int) -> int:
    """Insert a job that waits for whatever its neighbour waits for."""
    ordered = ordered_count(jobs, length)
    position = min(position, ordered)
    wait = jobs[position - 1].wait if position else 0
    if position < ordered and happens(dice, 0.3):
        wait = jobs[position].wait
    return insert(jobs, length, position, close, opening, wait)


@inner
def insert_waiting(view: View, jobs: PackedJobs, length: int, first: int, close: int, opening: int, wait: int) -> int:
    """Insert a job, at `first` or later, where its wait holds up no other."""
    tick, ordered = wait if wait >= 0 else view.ready_ticks[awaited(wait)], ordered_count(jobs, length)
    position = min(first, ordered)
    while position < ordered and tick != NEVER and jobs[position].tick < tick:
        position += 1
    while position < ordered and jobs[position].wait == wait and happens(view.dice, 0.5):
        position += 1
    return insert(jobs, length, position, close, opening, wait)


@inner
def insert_after(view: View, jobs: PackedJobs, length: int, first: int, close: int, opening: int) -> int:
    """Insert a job at `first` or later, now and then with a wait of its own."""
    if happens(view.dice, 0.25):
        wait = pick_wait(view, 0)
        if wait != 0:
            return insert_waiting(view, jobs, length, first, close, opening, wait)
    position = first + below(view.dice, max(ordered_count(jobs, length) - first, 0) + 1)
    return insert_in_turn(view.dice, jobs, length, position, close, opening)
