"""The compiled three-phase flow as a whole. Importing this module compiles it."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import by_address, inner
from backfeed.grid.compiled.walks import spread_phases
from backfeed.grid.controls.relays import act, put_at
from backfeed.grid.flow.three_phase.nodal import build, iterate, put_loads
from backfeed.grid.flow.three_phase.readings import forget, read
from backfeed.grid.flow.three_phase.records import BUNDLES, BUSES, NO_ROOT, NODES, REGULATOR, Tables, tables_at
from backfeed.grid.flow.three_phase.scope import rows, take_scope
from backfeed.grid.graph import Graph
from backfeed.grid.phases.nodes import LIVE

# Modes. SEARCHING gives up at once if something has lost a phase, and soon if the controls keep moving.
# AGAIN is for new powers alone.
SETTLE, SEARCHING, FIXED, AGAIN = range(4)
TOLERANCE_PU, MOVING_TOLERANCE_PU = 1e-6, 5e-5
MOST_ROUNDS, MOST_SEARCHING_ROUNDS = 200, 60


@inner
def _energise(t: Tables) -> None:
    take_scope(t)
    for number in rows(t, BUSES):
        t.phases[number] = t.buses[number].own | LIVE if t.buses[number].root != NO_ROOT else 0
    spread_phases(Graph(t.first_arc, t.arc_edge, t.arc_far), t.arc_carries, t.closed, t.phases, t.scratch)
    status = t.status[0]
    status.root_count = 0
    for number in rows(t, BUSES):
        if t.buses[number].root != NO_ROOT:
            t.scratch[status.root_count], status.root_count = number, status.root_count + 1
    for number in rows(t, NODES):
        node = t.nodes[number]
        node.solved, node.is_in_use = 0j, t.phases[node.bus] != 0
    for control in t.controls:
        put_at(control, 0 if control.is_held and control.kind == REGULATOR else control.position)
        control.hunts = False
    t.status[0].lacks_a_phase = False
    for number in rows(t, BUNDLES):
        bundle = t.bundles[number]
        counts = t.buses[bundle.bus].is_connected if bundle.is_load else bundle.line < 0 or t.closed[bundle.line]
        bundle.is_short = counts and 0 < t.phases[bundle.bus] & bundle.mask < bundle.mask
        t.status[0].lacks_a_phase |= bundle.is_short


@inner
def _positions_key(t: Tables) -> int:
    key = 0
    for control in t.controls:
        key = (key * 1_000_003 + control.position + 1000) & (2**62 - 1)
    return key


@inner
def _settle(t: Tables, mode: int) -> bool:
    """If the positions come round again, those that move *hunt*. The readings are then the worst of one round.

    It ends at the same place of the round wherever it set out, so that a second solution moves nothing.
    """
    seen, count = t.scratch[len(t.scratch) - MOST_ROUNDS :], 0
    round_key, least_key, has_new_hunter, is_leaving = -1, -1, False, False
    for turn in range(MOST_ROUNDS):
        if mode == SEARCHING and turn == MOST_SEARCHING_ROUNDS:
            return False
        key = _positions_key(t)
        if key == round_key and has_new_hunter:  # the others may have been kept waiting, so they go first now
            round_key, count = -1, 0
        is_leaving |= key == round_key
        for earlier in seen[: count if round_key < 0 else 0]:
            if earlier == key:
                round_key, least_key, has_new_hunter = key, key, False
        seen[count], count, least_key = key, count + 1, min(least_key, key)
        build(t)
        if mode != FIXED and round_key < 0 and turn < MOST_ROUNDS - 1:
            if not iterate(t, MOVING_TOLERANCE_PU):
                return False
            if act(t):
                continue
        if not iterate(t, TOLERANCE_PU):
            return False
        if round_key < 0 or (key == round_key and not is_leaving):
            forget(t)
        read(t)
        if (is_leaving and key == least_key) or turn == MOST_ROUNDS - 1 or round_key < 0:
            break
        if not act(t):
            round_key, count, is_leaving = -1, 0, False
        for control in t.controls:
            has_new_hunter |= control.wanted != 0 and not control.hunts
            control.hunts |= control.wanted != 0
    return True


@by_address
def solve_tables(address: int, mode: int) -> int:
    """Gives the work that it took, negated if there is no solution."""
    t = tables_at(address)
    t.status[0].work = 1
    if mode != AGAIN:
        _energise(t)
    if mode == SEARCHING and t.status[0].lacks_a_phase:
        return -1
    put_loads(t)
    is_solved = iterate(t, TOLERANCE_PU) if mode == AGAIN else _settle(t, mode)
    if is_solved and mode == AGAIN:
        forget(t)
        read(t)
    return t.status[0].work if is_solved else -t.status[0].work
