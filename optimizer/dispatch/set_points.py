"""Generator set points that keep one switching state within its limits, on the exact power flow.

Each unit starts from its habit. While a limit is broken, the worst one is linearised and the set points
move as little as they can to meet it. Reactive power moves most readily and scarce fuel least.
"""

import math

from backfeed.grid.arrays import Array
from backfeed.grid.checks.limits import RATING_SLACK, VOLTAGE_SLACK_PU
from backfeed.grid.compiled import Records, entry, inlined, inner
from backfeed.grid.flow.sweep import drawn, flat_start, square, sweep
from backfeed.optimizer.dispatch.projection import NORMAL, POINT, VECTORS, add_half_space
from backfeed.optimizer.search.kernel.records import (
    COLLAPSE,
    FULL_OUTPUT,
    HIGH_VOLTAGE,
    LOOP_RATING,
    LOW_VOLTAGE,
    P_HIGH,
    P_LOW,
    Q_LOW,
    RATING,
    TRIM_LOSSES,
)

Q_SCALE = 10.0
VOLTAGE_MARGIN_PU, RATING_MARGIN = 2e-5, 2e-4  # aimed inside each limit, so that a few cuts suffice
PROBE_SHARE = 1e-3
TOLERANCE_PU = 1e-6  # of the last sweep's change; the error left is some twenty times smaller
FAR_OFF_PU = 0.1
CAPABILITY_SLACK_PU = 1e-7


@inner
def _overshoot(slots: Records, links: Records, capabilities: Array, kind: int, at: int) -> float:
    if kind >= P_LOW:
        given = slots[at].flow.real if kind <= P_HIGH else slots[at].flow.imag
        return (given - capabilities[at, kind - P_LOW]) * (-1 if kind == P_LOW or kind == Q_LOW else 1)  # noqa: SIM109
    if kind == LOOP_RATING:
        return math.sqrt(square(links[at].i)) - links[at].i_max
    slot = slots[at]
    if kind == RATING:
        return math.sqrt(square(slot.flow) * slots[slot.parent].inverse_u) / slot.gain - slot.i_max
    v = 1 / math.sqrt(slot.inverse_u)
    return slot.v_low - v if kind == LOW_VOLTAGE else v - slot.v_high


@inner
def _measure(slots: Records, links: Records, capabilities: Array) -> tuple[float, int, int]:
    """Roughly how much load must go for the limits to hold, with the kind and place of the worst breach."""
    rating_slack2, v_slack = (1 + RATING_SLACK / 10) ** 2, VOLTAGE_SLACK_PU / 10
    overload, most, kind, at = 0.0, 0.0, -1, -1
    v_most, v_kind, v_at = 0.0, -1, -1
    for slot in slots:
        slot.relief = 0.0
    for j in range(len(slots) - 1, -1, -1):
        slot = slots[j]
        if slot.parent < 0:
            overload += slot.relief
            continue
        if square(slot.flow) * slots[slot.parent].inverse_u > (slot.i_max * slot.gain) ** 2 * rating_slack2:
            over = _overshoot(slots, links, capabilities, RATING, j)
            slot.relief = max(slot.relief, over)
            if over > most:
                most, kind, at = over, RATING, j
        slots[slot.parent].relief += slot.relief
        low, high = max(slot.v_low - v_slack, 0.0), slot.v_high + v_slack
        under, above = low * low * slot.inverse_u - 1, 1 - high * high * slot.inverse_u
        if max(under, above) > v_most:
            v_most, v_kind, v_at = max(under, above), LOW_VOLTAGE if under > 0 else HIGH_VOLTAGE, j
    for m in range(len(links)):
        if square(links[m].i) > links[m].i_max ** 2 * rating_slack2:
            over = _overshoot(slots, links, capabilities, LOOP_RATING, m)
            overload += over
            if over > most:
                most, kind, at = over, LOOP_RATING, m
    for root in range(len(capabilities)):
        for side in range(P_LOW, P_LOW + 4):
            over = _overshoot(slots, links, capabilities, side, root)
            if over > CAPABILITY_SLACK_PU:
                overload += over
                if over > most:
                    most, kind, at = over, side, root
    if v_at < 0:
        return overload, kind, at
    path_z, j = 1e-4, v_at
    while j >= 0:
        path_z += slots[j].z.real + 0.5 * abs(slots[j].z.imag)
        j = slots[j].parent
    sag = _overshoot(slots, links, capabilities, v_kind, v_at) / path_z
    if sag > most:
        kind, at = v_kind, v_at
    return max(overload, sag) + 0.25 * min(overload, sag), kind, at


@inner
def _within_rating(unit: Records, output: complex) -> complex:
    p = min(max(output.real, unit.p_low), unit.p_max)
    reach = math.sqrt(max(unit.s_max**2 - p * p, 0.0))
    return complex(p, min(max(output.imag, unit.q_min, -reach), unit.q_max, reach))


@inner
def _set_output(slots: Records, unit: Records, output: complex) -> None:
    slots[unit.slot].load -= output - unit.output
    unit.output = output


@inner
def _follow_habits(slots: Records, units: Records, trim: bool) -> None:
    """Coordinate descent on the losses of the lossless flows, for whatever each habit leaves free."""
    for unit in units:
        _set_output(slots, unit, complex(unit.p_max if unit.habit == FULL_OUTPUT else unit.p_low, 0.0))
    if trim:
        for slot in slots:
            slot.flow = slot.load + (slot.load_i + slot.load_z if slot.varies else 0j)
        for j in range(len(slots) - 1, -1, -1):
            if slots[j].parent >= 0:
                slots[slots[j].parent].flow += slots[j].flow
        for turn in range(len(units) if len(units) == 1 else 4 * len(units)):
            unit = units[turn % len(units)]
            pull, resistance, j = 0j, 1e-12, unit.slot
            while j >= 0:
                pull += slots[j].z.real * slots[j].flow
                resistance += slots[j].z.real
                j = slots[j].parent
            p = unit.output.real + (pull.real / resistance if unit.habit == TRIM_LOSSES else 0.0)
            output = _within_rating(unit, complex(p, unit.output.imag + pull.imag / resistance))
            j = unit.slot
            while j >= 0:
                slots[j].flow -= output - unit.output
                j = slots[j].parent
            _set_output(slots, unit, output)
    for unit in units:
        unit.reference = unit.output


@inner
def _q_scale(unit: Records) -> float:
    return Q_SCALE if unit.q_max > unit.q_min else 0.0


@inner
def _proposal(unit: Records, k: int, scratch: Array) -> complex:
    point = scratch[VECTORS, POINT]
    return unit.reference + complex(unit.p_scale * point[2 * k], _q_scale(unit) * point[2 * k + 1])


@inner
def _keep_to_ratings(units: Records, scratch: Array, active: int) -> int:
    normal = scratch[VECTORS, NORMAL]
    for _ in range(20 * len(units)):
        most, worst, outward = 0.0, -1, 0j
        for k in range(len(units)):
            unit = units[k]
            s = _proposal(unit, k, scratch)
            size = math.sqrt(square(s)) + 1e-15
            for over, direction in (
                (unit.p_low - s.real, -1 + 0j),
                (s.real - unit.p_max, 1 + 0j),
                (unit.q_min - s.imag, -1j),
                (s.imag - unit.q_max, 1j),
                (size - unit.s_max, s * (1 / size)),
            ):
                if over > most and over > 1e-6 * unit.s_max:
                    most, worst, outward = over, k, direction
        if worst < 0:
            break
        for i in range(2 * len(units)):
            normal[i] = 0.0
        normal[2 * worst] = -outward.real * units[worst].p_scale
        normal[2 * worst + 1] = -outward.imag * _q_scale(units[worst])
        active = add_half_space(scratch, 2 * len(units), active, most)
        if active < 0:
            break
    return active


@inner
def _linearise(
    slots: Records,
    links: Records,
    loop_y: Array,
    capabilities: Array,
    units: Records,
    scratch: Array,
    kind: int,
    at: int,
) -> tuple[float, int]:
    """Put a breach's downhill direction into NORMAL. Gives the shortfall at POINT, and the sweeps spent."""
    over, sweeps = _overshoot(slots, links, capabilities, kind, at), 0
    rating = links[at].i_max if kind == LOOP_RATING else slots[at].i_max
    shortfall = over + (VOLTAGE_MARGIN_PU if kind <= HIGH_VOLTAGE or kind >= P_LOW else RATING_MARGIN * rating)
    for i in range(2 * len(units)):
        unit, axis = units[i // 2], 1j if i % 2 else 1 + 0j
        scale, slope = _q_scale(unit) if i % 2 else unit.p_scale, 0.0
        if scale > 0 and unit.s_max > 0:
            output, probe = unit.output, PROBE_SHARE * min(unit.s_max, 1.0)
            _set_output(slots, unit, output + probe * axis)
            sweeps += abs(sweep(slots, links, loop_y, TOLERANCE_PU))
            slope = (_overshoot(slots, links, capabilities, kind, at) - over) / probe
            _set_output(slots, unit, output)
            shortfall += slope * ((_proposal(unit, i // 2, scratch) - output) * axis.conjugate()).real
        scratch[VECTORS, NORMAL, i] = -slope * scale
    return shortfall, sweeps


@inlined
def _meet_limits(
    slots: Records, links: Records, loop_y: Array, capabilities: Array, units: Records, scratch: Array, trim: bool
) -> tuple[float, int, int, float, int]:
    for i in range(2 * len(units)):
        scratch[VECTORS, POINT, i] = 0.0
    if len(units):
        _follow_habits(slots, units, trim)
    flat_start(slots, links)
    least, least_kind, least_at, least_loss = math.inf, COLLAPSE, 0, 0.0
    active, sweeps, cuts_left, fallbacks = 0, 0, 8 + 4 * len(units), 0
    while True:
        count = sweep(slots, links, loop_y, TOLERANCE_PU)
        sweeps += abs(count)
        if count > 0:
            excess, kind, at = _measure(slots, links, capabilities)
        else:
            excess, kind, at = 1e-3, COLLAPSE, 0
            for slot in slots:
                excess += math.sqrt(square(slot.load))
            flat_start(slots, links)
        if excess < least:
            least, least_kind, least_at, least_loss = excess, kind, at, 0.0
            for slot in slots:
                least_loss += (slot.flow.real if slot.parent < 0 else 0.0) - drawn(slot).real
            for unit in units:
                unit.best = unit.output
        if excess == 0 or len(units) == 0 or fallbacks == 2 or (fallbacks == 1 and least > FAR_OFF_PU):
            return least, least_kind, least_at, least_loss, sweeps
        cuts_left -= 1
        if count > 0 and cuts_left > 0 and fallbacks == 0:
            shortfall, spent = _linearise(slots, links, loop_y, capabilities, units, scratch, kind, at)
            sweeps += spent
            active = add_half_space(scratch, 2 * len(units), active, shortfall) if shortfall > 0 else -1
            if active >= 0:
                active = _keep_to_ratings(units, scratch, active)
            if active >= 0:
                for k in range(len(units)):
                    _set_output(slots, units[k], _within_rating(units[k], _proposal(units[k], k, scratch)))
                continue
        # Full output tells how far off the state is. No output is safe wherever the state is the normal one.
        fallbacks += 1
        for unit in units:
            full = _within_rating(unit, complex(unit.p_max, unit.reference.imag))
            _set_output(slots, unit, full if fallbacks == 1 else complex(unit.p_low, 0.0))
        if count < 0 and cuts_left == 7 + 4 * len(units):
            fallbacks = 0  # the habits alone collapsed, so cut from full output instead


@entry
def dispatch(
    slots: Records, links: Records, loop_y: Array, capabilities: Array, units: Records, scratch: Array, trim: bool
) -> tuple[float, int, int, float, int]:
    """Leave the best set points found in each unit's `best`. `capabilities` has a row for each of the first roots.

    Gives their excess (0 within limits), the kind and slot of the worst breach, the loss and the sweeps spent.
    A unit that would run below its minimum is stopped or, if that is worse, held to the minimum.
    """
    for unit in units:
        unit.output = 0j
    stopped, p_max, s_max, before, sweeps = -1, 0.0, 0.0, 0.0, 0
    while True:
        excess, kind, at, loss, spent = _meet_limits(slots, links, loop_y, capabilities, units, scratch, trim)
        sweeps += spent
        if stopped >= 0 and excess > before and p_max >= units[stopped].p_min:
            unit = units[stopped]
            unit.p_low, unit.p_max, unit.s_max, stopped = unit.p_min, p_max, s_max, -1
            continue
        stopped, before = -1, excess
        for k in range(len(units)):
            if units[k].best != 0 and units[k].best.real < units[k].p_min and units[k].p_low < units[k].p_min:
                stopped = k
        if stopped < 0:
            return excess, kind, at, loss, sweeps
        unit = units[stopped]
        p_max, s_max, unit.p_max, unit.s_max = unit.p_max, unit.s_max, 0.0, 0.0
