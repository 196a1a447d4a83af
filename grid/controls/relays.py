"""What the controls of a three-phase network want to do. They follow OpenDSS's RegControl and CapControl."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.flow.sweep import square
from backfeed.grid.flow.three_phase.nodal import is_active, is_fed
from backfeed.grid.flow.three_phase.readings import current_into, power_into
from backfeed.grid.flow.three_phase.records import (
    BY_CURRENT,
    BY_KVAR,
    BY_VOLTAGE,
    DIRECTION,
    GO_NEUTRAL,
    LEAST,
    MEAN,
    MOST,
    ONE_WAY,
    REGULATE_BACK,
    REGULATOR,
    Controller,
    Tables,
)

MOVE_SHARE = 0.7  # of the way to its set point that a regulator goes at once, since others may be moving too
HUNTERS_DELAY_S = 1e10  # so that the others get their turn


@inner
def put_at(control: Controller, position: int) -> None:
    control.position = position
    if control.kind == REGULATOR:
        control.scale = control.first_tap / (control.first_tap + control.step * (position - control.first))
    else:
        control.scale = position / control.most


@inner
def _across(t: Tables, probe: int) -> complex:
    return t.nodes[t.probes[probe].a].v - t.nodes[t.probes[probe].b].v


@inner
def _picked(t: Tables, control: Controller, of_current: bool) -> tuple[float, int]:
    """The size of the voltage or current that it goes by, and the probe that has it."""
    total, best, chosen = 0.0, 0.0, -1
    for probe in range(control.first_probe, control.last_probe):
        value = current_into(t, t.elements[control.watched], t.probes[probe].a) if of_current else _across(t, probe)
        size = math.sqrt(square(value))
        total += size
        is_better = (control.pick == MOST and size > best) or (control.pick == LEAST and size < best)
        if chosen < 0 or is_better or probe - control.first_probe == control.pick:
            best, chosen = size, probe
    return total / (control.last_probe - control.first_probe) if control.pick == MEAN else best, chosen


@inner
def _taps_wanted(t: Tables, number: int) -> int:
    control = t.controls[number]
    element = t.elements[control.watched]
    is_back = control.reverse != ONE_WAY and t.controls[control.partner].position == 1
    if is_back and control.reverse == GO_NEUTRAL:
        return -control.position
    settings, probe = t.settings[2 * number + is_back], _picked(t, control, False)[1]
    current = current_into(t, element, t.probes[probe].a)
    volts = math.sqrt(square(_across(t, probe) * control.volts + settings.drop * current))
    volts -= settings.drop_size * math.sqrt(square(current))
    looks_back = is_back and control.reverse == REGULATE_BACK
    lack = settings.set_v - (volts * control.scale / control.first_tap if looks_back else volts)
    over_pu = math.sqrt(square(_across(t, control.local_probe))) - control.limit_pu
    if over_pu > 0:
        lack = -over_pu * control.volts
    elif abs(lack) <= settings.band_v / 2:
        return 0
    steps = round(lack * control.steps_per_volt) * (-1 if looks_back else 1)
    size = min(max(int(MOVE_SHARE * abs(steps) + 1e-9), 1), control.most_steps)
    return size if steps > 0 else -size if steps < 0 else 0


@inner
def _steps_wanted(t: Tables, control: Controller) -> int:
    value = _picked(t, control, False)[0]
    if control.kind == BY_VOLTAGE:
        wants_on, wants_off = value < control.on_at, value > control.off_at
    elif control.position == 0 and value < control.on_below:
        return 1
    elif control.position > 0 and value > control.off_above:
        return -1
    else:
        if control.kind == BY_CURRENT:
            value = _picked(t, control, True)[0]
        elif control.kind == BY_KVAR:
            value = power_into(t, t.elements[control.watched], control.watches_from).imag
        wants_on, wants_off = value > control.on_at, value < control.off_at
    return -1 if wants_off and control.position > 0 else 1 if wants_on else 0


@inner
def _turn_wanted(t: Tables, control: Controller) -> int:
    """While little flows either way, a regulator keeps its direction."""
    if control.reverse == ONE_WAY or t.controls[control.partner].is_held:
        return 0
    back_pu = power_into(t, t.elements[control.watched], control.watches_from).real
    return 1 if back_pu > control.reverse_pu else -1 if back_pu < -control.reverse_pu else 0


@inner
def _delay_s(control: Controller) -> float:
    return (control.on_delay if control.wanted > 0 else control.off_delay) + HUNTERS_DELAY_S * control.hunts


@inner
def act(t: Tables) -> bool:
    """Of the controls that want to move, those with the least delay do. One that has no supply stays."""
    least_s = math.inf
    for number in range(len(t.controls)):
        control, wanted = t.controls[number], 0
        probe = t.probes[control.first_probe + max(control.pick, 0)]
        if not control.is_held and is_active(t, t.elements[control.element]) and is_fed(t, probe.a, probe.b):
            if control.kind == REGULATOR:
                wanted = _taps_wanted(t, number)
            else:
                wanted = _turn_wanted(t, control) if control.kind == DIRECTION else _steps_wanted(t, control)
        control.wanted = min(max(control.position + wanted, control.least), control.most) - control.position
        if control.wanted:
            least_s = min(least_s, _delay_s(control))
    for control in t.controls:
        if control.wanted and _delay_s(control) == least_s:
            put_at(control, control.position + control.wanted)
        else:
            control.wanted = 0
    return least_s < math.inf
