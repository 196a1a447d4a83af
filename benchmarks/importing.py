"""How far the balanced equivalents of the IEEE feeders are from OpenDSS's own solution."""

import re

import backfeed
from benchmarks.common import markdown, reference_path

FEEDERS = {"13": "13Bus/IEEE13Nodeckt.dss", "123": "123Bus/IEEE123Master.dss", "8500": "8500-Node/Master.dss"}


def opendss() -> str:
    rows = []
    for name, file in FEEDERS.items():
        network = backfeed.load_network(reference_path("opendss", file))
        figures = re.findall(r"[\d,]+\.\d+", network.warnings[-1].partition("against OpenDSS")[2])
        rows.append((f"IEEE {name}", f"{network.arrays.load_kva.real.sum():,.0f}", *figures))
    header = "Feeder", "Load, kW", "Mean error, pu", "Largest, pu", "From one phase, pu", "Losses, kW", "In OpenDSS"
    return markdown(header, rows)
