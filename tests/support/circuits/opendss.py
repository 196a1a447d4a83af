"""OpenDSS as a judge, on a script that our importer has never touched, and random scripts for it."""

import random

import numpy as np
import opendssdirect

DEAD_PU = 0.5


class Twin:
    """Its regulators and capacitors keep their positions from one state to the next."""

    def __init__(self, script):
        opendssdirect.Basic.AllowChangeDir(False)  # or a new engine would change the current folder
        self.dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowEditor(False)
        dss(f'Redirect "{script}"')
        dss("Set MaxIterations=200 MaxControlIter=200 Tolerance=1e-8\nSolve")
        self.controls = {dss.RegControls.Transformer().lower(): dss.RegControls.Name() for _ in dss.RegControls}
        self.loads = [(self._nodes(), dss.Loads.kW()) for _ in dss.Loads]
        self.held = set()

    def _nodes(self):
        element = self.dss.CktElement
        return [f"{element.BusNames()[0].split('.')[0].lower()}.{n}" for n in element.NodeOrder() if 0 < n < 4]

    def operate(self, verb, element, name):
        if element == "regulator":
            name = name.removeprefix("transformer.")
            self.held = self.held | {name} if verb == "neutral" else self.held - {name}
            if verb == "neutral":
                self.dss(f"Edit Transformer.{name} wdg=2 tap=1")
        elif element == "source":
            self.dss(f"{verb} Vsource.source 1")
        else:
            self.dss(f"Enable Line.{name}\n{verb} Line.{name} 1\n{verb} Line.{name} 2")

    def solve(self):
        """False if the controls do not settle. One with no supply cannot move."""
        dss = self.dss
        dss("Set ControlMode=off\nSolve")
        v_pu = self.v_pu()
        for transformer, control in self.controls.items():
            dss.Circuit.SetActiveElement(f"Transformer.{transformer}")
            acts = v_pu[self._nodes()[0]] > DEAD_PU and transformer not in self.held
            dss(f"Edit RegControl.{control} enabled={acts}")
        try:
            dss("Set ControlMode=static\nSolve")
        except opendssdirect.DSSException:
            return False
        return dss.Solution.Converged()

    def v_pu(self):
        nodes = zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True)
        return {node: v for node, v in nodes if node[-2:] in (".1", ".2", ".3")}

    def line_a(self):
        """The most in any conductor, and the rating."""
        dss = self.dss
        return {dss.Lines.Name(): (max(dss.CktElement.CurrentsMagAng()[::2]), dss.Lines.NormAmps()) for _ in dss.Lines}

    def served(self):
        """The kW with all their phases, the voltages at those, and whether any load has only some."""
        v_pu = self.v_pu()
        lives = [[v_pu.get(node, 0) > DEAD_PU for node in nodes] for nodes, _ in self.loads]
        whole = [load for load, live in zip(self.loads, lives, strict=True) if all(live)]
        at_loads = {node: v_pu[node] for nodes, _ in whole for node in nodes}
        return sum(kw for _, kw in whole), at_loads, any(any(live) and not all(live) for live in lives)


def largest_error_pu(v_node_pu, twin):
    return max(abs((v_node_pu[node] or 0) - v) for node, v in twin.v_pu().items() if v > DEAD_PU)


def node_voltages(flow):
    v_pu = np.nan_to_num(flow.phase_v_pu)
    return {f"{bus.id}.{k + 1}": v_pu[i, k] for i, bus in enumerate(flow.network.buses) for k in range(3)}


HEAD = """Clear
New Circuit.random basekv=12.47 pu=1.03 bus1=s r1=0.1 x1=0.6 r0=0.2 x0=1
New Linecode.p3 nphases=3 units=km rmatrix=[.4|.1 .42|.12 .1 .38] xmatrix=[.7|.3 .72|.25 .3 .68]
~ cmatrix=[9|-2 9|-1 -2 9]
New Linecode.p1 nphases=1 units=km rmatrix=[.8] xmatrix=[.8] cmatrix=[6]
"""
TAIL = "Set VoltageBases=[12.47 0.48 0.208]\nCalcVoltageBases\n"
SERVICES = (
    "New Transformer.t{b} buses=[{b} x{b}] conns=[delta wye] kvs=[12.47 .48] kvas=[300 300]"
    " xhl=4 %imag=1 %noloadloss=.2\n"
    "New Load.x{b} bus1=x{b}.1 phases=1 kv=.277 kw=40 kvar=10",
    "New Transformer.t{b} buses=[{b} x{b}] conns=[wye wye] kvs=[12.47 .48] kvas=[300 300] xhl=4\n"
    "New Load.x{b} bus1=x{b} conn=delta kv=.48 kw=90 kvar=30 model=5",
    "New Transformer.t{b} phases=1 windings=3 buses=[{b}.2 x{b}.1.0 x{b}.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]"
    " xhl=2 xht=2 xlt=1.4 %rs=[.6 1.2 1.2]\n"
    "New Load.x{b} bus1=x{b}.1 phases=1 kv=.12 kw=8\nNew Load.y{b} bus1=x{b}.1.2 phases=1 kv=.24 kw=15",
)


def random_script(seed, with_services=True):
    """Two feeders with laterals, a regulator and ties of three phases and of one. Every line has a switch."""
    chance, rows = random.Random(seed), []

    def line(a, b, phase=0, amps=300, name=""):
        nodes, name = f".{phase}" * bool(phase), name or f"{a}-{b}"
        rows.append(f"New Line.{name} bus1={a}{nodes} bus2={b}{nodes} switch=yes linecode=p{1 if phase else 3}")
        rows.append(f"~ length={chance.uniform(0.5, 4):.2f} units=km normamps={amps}")

    def load(bus, phase=0):
        shape = f"bus1={bus}.{phase} phases=1 kv=7.2" if phase else f"bus1={bus} kv=12.47"
        # Model 4 jumps at vminpu, so that near it there are two solutions.
        model = chance.choice((1, 2, 3, "4 vminpu=.8", 5, "8 zipv=[.3 .3 .4 .2 .5 .3 0]"))
        rows.append(f"New Load.{bus} {shape} kw={chance.randint(40, 160 if phase else 400)} pf=.93 model={model}")

    for feeder in "ab":
        for k in range(1, 4):
            bus, before = f"{feeder}{k}", f"{feeder}{k - 1}" if k > 1 else "s"
            if bus == "a2":
                for p in (1, 2, 3):
                    rows.append(
                        f"New Transformer.r{p} phases=1 buses=[a1.{p} ar.{p}] kvs=[7.2 7.2] kvas=[3e3 3e3] xhl=.1"
                    )
                    rows.append(
                        f"New Regcontrol.r{p} transformer=r{p} winding=2 vreg=123 band=2 r={chance.random():.2f}"
                    )
            line("ar" if bus == "a2" else before, bus)
            if chance.random() < 0.6:
                load(bus)
            phase = 2 if k == 3 else chance.randint(1, 3)
            line(bus, f"{bus}l", phase)
            load(f"{bus}l", phase)
            if with_services and chance.random() < 0.5:
                rows.append(chance.choice(SERVICES).format(b=bus))
    rows.append(
        f"New Capacitor.c bus1=b2 kv=12.47 kvar=300 conn={chance.choice(('wye', 'delta')) if with_services else 'wye'}"
    )
    line("a3", "b3", amps=chance.choice((25, 45, 300)), name="tie3")
    line("a3l", "b3l", 2, name="tie1")
    return (
        HEAD
        + "\n".join(rows)
        + "\n"
        + TAIL
        + "Open Line.tie3 1\nOpen Line.tie3 2\nOpen Line.tie1 1\nOpen Line.tie1 2\n"
    )


def random_utility(seed, count=3):
    """Substations along a 69 kV line, each with a tap changer and a feeder that is tied to the next."""
    chance = random.Random(seed)
    rows = [HEAD.replace("basekv=12.47", "basekv=69").replace("r1=0.1 x1=0.6 r0=0.2 x0=1", "r1=.5 x1=4 r0=1 x0=6")]
    for n in range(count):
        above = f"h{n - 1}" if n else "s"
        rows += [
            f"New Line.g{n} bus1={above} bus2=h{n} r1=1 x1=2 r0=3 x0=7 c1=0 c0=0 length=1",
            f"New Transformer.t{n} buses=[h{n} b{n}0] conns=[delta wye] kvs=[69 12.47] kvas=[8e3 8e3] xhl=7",
            f"New Regcontrol.t{n} transformer=t{n} winding=2 vreg=123 band=2",
        ]
        for k in range(1, 5):
            bus, phase, km = f"b{n}{k}", chance.randint(1, 3), f"length={chance.uniform(0.5, 2):.2f} units=km"
            rows += [
                f"New Line.{bus} bus1=b{n}{k - 1} bus2={bus} switch=yes linecode=p3 {km} normamps=150",
                f"New Load.{bus} bus1={bus} kv=12.47 kw={chance.randint(200, 500)} pf=.93",
                f"New Line.{bus}l bus1={bus}.{phase} bus2={bus}l.{phase} linecode=p1 {km}",
                f"New Fuse.{bus} monitoredobj=Line.{bus}l ratedcurrent=40",
                f"New Load.{bus}l bus1={bus}l.{phase} phases=1 kv=7.2 kw={chance.randint(40, 120)} pf=.93",
            ]
    for n in range(count):
        after = (n + 1) % count
        rows += [
            f"New Line.tie{n} bus1=b{n}4 bus2=b{after}3 switch=yes linecode=p3 length=1 units=km enabled=no",
            f"New Capacitor.c{n} bus1=b{n}2 kv=12.47 kvar=150",
            f"New Capcontrol.c{n} capacitor=c{n} element=Line.b{n and after}1 type=current ctratio=1 on=45 off=25",
        ]
    return "\n".join([*rows, TAIL.replace("[12.47", "[69 12.47")])
