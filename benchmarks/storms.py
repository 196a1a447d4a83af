"""How well a storm's estimates hold, on the bundled hurricane."""

import pandas as pd

import backfeed
from backfeed.simulator.estimates import truth
from benchmarks.common import markdown

SEEDS = range(101, 111)


def estimates() -> str:
    scenario, rows = backfeed.load_scenario("county-hurricane"), []
    for seed in SEEDS:
        result = backfeed.simulate(scenario, weather_seed=seed)
        held, error, _ = truth.score(result, truth.with_truth(result, truth.dark_spans(result)))
        rows.append((held, error))
    table = pd.DataFrame(rows, columns=["True time within the range", "Median error"])
    cells = [(name, *(f"{own:.0%}" for own in column.agg(["median", "min", "max"]))) for name, column in table.items()]
    return markdown((f"Over {len(SEEDS)} storms", "Median", "Least", "Most"), cells)
