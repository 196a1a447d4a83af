"""Solves a feeder: by the sweep or, where it has phases, across its bridge."""

from __future__ import annotations

from backfeed.grid.compiled.addresses import call_at
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.controls.settling import settle
from backfeed.grid.flow.sweep import drawn, sweep
from backfeed.optimizer.dispatch.records import TOLERANCE_PU, Feeder

ANEW, FOR_NEW_OUTPUTS = range(2)


@inner
def settle_feeder(feeder: Feeder) -> int:
    """With each control setting out from its `start`. Gives the sweeps taken, negated if there is no solution."""
    bridge = feeder.bridge
    if bridge.function == 0:
        return settle(
            feeder.slots, feeder.links, feeder.loop_y, feeder.controls, max(TOLERANCE_PU, bridge.tolerance_pu)
        )
    bridge.slot_count, bridge.link_count = len(feeder.slots), len(feeder.links)
    bridge.control_count = len(feeder.controls)
    return call_at(bridge.function, bridge.directory, ANEW)


@inner
def solve_again(feeder: Feeder) -> int:
    """For other outputs, with the controls where they are. Gives the sweeps taken."""
    if feeder.bridge.function:
        return abs(call_at(feeder.bridge.function, feeder.bridge.directory, FOR_NEW_OUTPUTS))
    return abs(sweep(feeder.slots, feeder.links, feeder.loop_y, max(TOLERANCE_PU, feeder.bridge.tolerance_pu)))


@inner
def feeder_loss(feeder: Feeder) -> float:
    if feeder.bridge.function:
        return feeder.bridge.loss
    loss = 0.0
    for slot in feeder.slots:
        loss += (slot.flow.real if slot.parent < 0 else 0.0) - drawn(slot).real
    return loss
