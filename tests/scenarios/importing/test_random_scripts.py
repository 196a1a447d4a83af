"""Random scripts agree with OpenDSS, or carry a note that says why not. No note may claim an agreement falsely."""

import random

import pytest

import backfeed
from support.circuits.opendss import DEAD_PU, Twin
from support.circuits.opendss_scripts import at_hour, bolted_fault_a, random_circuit, with_no_plant
from support.random_cases import seeds

EXCUSES = (
    "and so follow no shape",
    "whose blend all their loads follow",
    "kvar do not follow their shape",
    "hold their voltage in OpenDSS",
    "taken as a fixed power",
    "motors taken as steady loads",
    "open on only some phases",
)


def voltage_error_pu(flow, twin, is_earthed):
    """A node that is dead in only one of the two counts."""
    pairs = ((flow.v_node_pu.get(node), v) for node, v in twin.v_pu().items() if is_earthed(node.rpartition(".")[0]))
    return max(v * (v > DEAD_PU) if ours is None else abs(ours - v) for ours, v in pairs)


@pytest.mark.parametrize("seed", seeds(8))
def test_flows_and_fault_currents_agree_with_opendss(seed, tmp_path, record_property):
    (script := tmp_path / "c.dss").write_text(random_circuit(seed))
    if not (twin := Twin(script)).dss.Solution.Converged():
        pytest.skip("OpenDSS finds no solution")
    network, rng = backfeed.load_network(script), random.Random(seed)
    said = "\n".join(network.warnings)
    record_property("differs", "differ" in said.replace("may differ", ""))

    def is_earthed(bus):
        return bus not in network.bus_index or network.points.is_earthed[network.bus_index[bus]]

    if "every phase is within" not in said:
        assert "differs from OpenDSS" in said and any(own in said for own in EXCUSES), said
    else:
        assert voltage_error_pu(backfeed.flow(network), twin, is_earthed) < 1e-3
    if "in daily mode" in said and not network.control_ids:
        hour = rng.choice([1, 6, 8, 12, 17, 23])
        (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: c.dss\nhorizon_min: 9\nstart: 2025-01-01 {hour}:00\n")
        assert voltage_error_pu(backfeed.flow(tmp_path / "s.yaml", at_min=0), at_hour(script, hour), is_earthed) < 2e-3
    if "fault currents at" not in said:
        assert "fault currents differ" in said and any(own in said for own in EXCUSES), said
        return
    found, twin = backfeed.faults(network, weakest=True), with_no_plant(script)
    for bus in rng.sample([bus.id for bus in network.buses if not bus.part_of and found.i1_a[bus.id]], 2):
        phases = ["abc".index(own) + 1 for own in network.bus(bus).phases]
        assert found.i1_a[bus] == pytest.approx(max(bolted_fault_a(twin, bus, [k]) for k in phases), rel=0.015)
        if found.i3_a[bus]:
            assert found.i3_a[bus] == pytest.approx(bolted_fault_a(twin, bus, phases), rel=0.015)
