"""Who gains or loses supply by an operation. With phases, a node can be live and yet not served."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.walks import spread_phases
from backfeed.grid.graph import Graph
from backfeed.optimizer.play.kernel.demand import note_outage, worth_kwh
from backfeed.optimizer.play.kernel.work import Work


@inner
def _list_changed(w: Work, is_back: bool) -> int:
    """Put into `moved` those that are served now and were not, or the other way round. Gives their count."""
    area, phases, count = w.area, w.space.phases, 0
    for node in range(len(phases)):
        phases[node] = area.nodes[node].gives
    spread_phases(
        Graph(area.first_arc, area.arcs["edge"], area.arcs["far"]), area.arcs["carries"], w.now.closed, phases, w.moved
    )
    for node in range(len(phases)):
        is_served = phases[node] & area.nodes[node].needs == area.nodes[node].needs
        if is_served == is_back and w.now.served[node] != is_back:
            w.moved[count], w.now.served[node], count = node, is_back, count + 1
    w.effort.visits += 2 * len(phases)
    return count


@inner
def _switch_dark_capacitors(w: Work) -> None:
    """As the flow does, in the state that is ending."""
    is_blackout = not w.rules.is_live_outside
    for node in range(len(w.area.roots), len(w.now.served)):
        if w.now.served[node]:
            is_blackout = False
            break
    for control in w.area.controls[: 0 if is_blackout else len(w.area.controls)]:
        if control.dark_position >= 0 and not w.now.served[control.bus]:
            w.now.taps[control.number] = control.dark_position


@inner
def change_service(w: Work, count: int, tick: int, is_back: bool) -> int:
    """The moved nodes have become live, or dark. Leaves those whose supply has changed, and gives their count."""
    if len(w.now.served):
        _switch_dark_capacitors(w)
        count = _list_changed(w, is_back)
    w.score.lost_kwh += worth_kwh(w, count, tick) * (-1 if is_back else 1)
    note_outage(w, count, tick, is_back)
    return count


@inner
def keep_service(w: Work) -> None:
    """After an opening that leaves all live: it may not take a phase from anyone."""
    for node in w.moved[: _list_changed(w, False) if len(w.now.served) else 0]:
        w.timetable.is_impossible |= w.area.nodes[node].weight_kw > 0


@inner
def starves_someone(w: Work) -> bool:
    """Whether a load that had supply is left live without its phases. That would be shedding by another name."""
    for node in range(len(w.now.served)):
        own = w.area.nodes[node]
        if not (w.now.served[node] or own.was_dark) and own.weight_kw > 0 and w.now.positions[node].root >= 0:
            return True
    return False
