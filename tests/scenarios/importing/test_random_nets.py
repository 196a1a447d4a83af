"""Random nets agree with pandapower, or carry a note that says why not."""

import pytest

import backfeed
from support.circuits.pandapower_nets import fault_currents_a, random_net, voltages_pu, without_inverters
from support.random_cases import seeds

pytestmark = pytest.mark.filterwarnings("ignore")
EXCUSES = {
    "flow": ["do not hold their vm_pu"],
    "3ph": ["feeds a fault as an inverter, unlike", "feed nothing into a fault"],
    "1ph": ["feeds a fault as an inverter, unlike", "feed nothing into a fault", "zigzag secondaries"],
}


@pytest.mark.parametrize("seed", seeds(8))
def test_flows_and_fault_currents_agree_with_pandapower(seed, record_property):
    network = backfeed.load_network(net := random_net(seed))
    excused = {
        kind for kind, words in EXCUSES.items() if any(own in said for own in words for said in network.warnings)
    }
    record_property("excused", sorted(excused))
    if "flow" not in excused and (theirs := voltages_pu(net)):
        ours = backfeed.flow(network).v_pu
        assert {bus: ours[bus] for bus in theirs} == pytest.approx(theirs, abs=1e-4)
    for fault, own in (("3ph", net), ("1ph", without_inverters(net))):
        for case in ("max", "min") if fault not in excused else ():
            found = backfeed.faults(network if own is net else own, method="iec60909", weakest=case == "min")
            ours, theirs = found.i3_a if fault == "3ph" else found.i1_a, fault_currents_a(own, fault, case)
            # pandapower earths each gen through a large impedance, which passes 3 A.
            assert {bus: ours[bus] or 0 for bus in theirs} == pytest.approx(theirs, rel=0.01, abs=4), (case, fault)
