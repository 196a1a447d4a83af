"""What interruptions cost: by the kWh or, for a class with a damage function, by the kW and the duration."""

from __future__ import annotations

import numpy as np

from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Damage

MOMENTARY_PRICED_MIN = 1  # the lengths of momentary interruptions are not kept


class Costs:
    """Arrays are by bus."""

    def __init__(self, scenario: Scenario) -> None:
        study, network = scenario.study, scenario.network
        assert study
        load_kw, classes = consumption_kw(network.arrays.load_kva), [bus.customer_class for bus in network.buses]
        self.class_kw = {curve: load_kw * [own == curve.name for own in classes] for curve in study.damage}
        has_curve = [any(own == curve.name for curve in study.damage) for own in classes]
        per_kwh = [study.cost_per_kwh if bus.cost_per_kwh is None else bus.cost_per_kwh for bus in network.buses]
        self.per_kwh = np.where(has_curve, 0.0, per_kwh)

    def of(self, loads: Array) -> Array:
        """By record of what befell a load. Sustained interruptions in one outage count as equally long."""
        cost, mean_min = (
            loads["ens_kwh"] * self.per_kwh[loads["bus"]],
            60 * loads["hours"] / np.maximum(loads["sustained"], 1),
        )
        for curve, load_kw in self.class_kw.items():
            momentary = loads["momentary"] * cost_per_kw(curve, np.array(MOMENTARY_PRICED_MIN))
            cost += load_kw[loads["bus"]] * (loads["sustained"] * cost_per_kw(curve, mean_min) + momentary)
        return cost


def cost_per_kw(curve: Damage, out_min: Array) -> Array:
    """Straight lines from nothing through its points, and on beyond the last."""
    times_min, costs = (0, *curve.minutes), (0, *curve.cost_per_kw)
    slope = max((costs[-1] - costs[-2]) / (times_min[-1] - times_min[-2]), 0)
    return np.interp(out_min, times_min, costs) + slope * np.maximum(out_min - times_min[-1], 0)
