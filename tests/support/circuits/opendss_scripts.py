"""Random OpenDSS scripts, over all the elements and options that are read, and OpenDSS's own answers for them."""

import itertools
import random

import numpy as np

from support.circuits.opendss import Twin

HEAD = """New Linecode.p3 nphases=3 units=km rmatrix=[.4|.1 .42|.12 .1 .38] xmatrix=[.7|.3 .72|.25 .3 .68]
~ cmatrix=[9|-2 9|-1 -2 9] normamps=300
New Linecode.p1 nphases=1 units=mi rmatrix=[1.3] xmatrix=[1.3] cmatrix=[9]
New Linecode.p4 nphases=4 units=km rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .5]
~ xmatrix=[.75|.68 .75|.68 .68 .75|.68 .68 .68 .76] cmatrix=[0|0 0|0 0 0|0 0 0 0]
New Wiredata.w rac=.3 runits=km gmrac=.7 gmrunits=cm radius=.9 radunits=cm normamps=350
New Linegeometry.g nconds=4 nphases=3 reduce=y units=m cond=1 wire=w x=-1 h=9 cond=2 wire=w x=0 h=9
~ cond=3 wire=w x=1.2 h=9 cond=4 wire=w x=.3 h=7.5
New XYCurve.eff npts=3 xarray=[.1 .5 1] yarray=[.88 .96 .97]
"""
SOURCES = (
    "mvasc3=200 mvasc1=180",
    "r1=.1 x1=.7 r0=.3 x0=1.5 angle=30",
    "isc3=9000 isc1=7000 x1r1=6 x0r0=4",
    "r1=.1 x1=.7 r0=.2 x0=.9 bus2=s.4.4.4\nNew Reactor.star phases=1 bus1=s.4 r=2 x=1",
    "puz1=[.05 .4] puz0=[.1 .7] basemva=100",
)
SHAPES = "", "", "daily=one", "daily=two", "daily=one status=exempt", "daily=two status=fixed"
MODELS = "1", "2", "3", "4 cvrwatts=.7 cvrvars=2.5", "5", "6", "7", "8 zipv=[1.5 -2.3 1.8 7.4 -12 5.6 0]"


def random_circuit(seed):
    return "\n".join(Maker(random.Random(seed)).rows) + "\n"


class Maker:
    def __init__(self, rng):
        self.rng, self.rows, self._numbers, self._later = rng, [], itertools.count(), []
        self.has_shapes, self.is_odd = rng.random() < 0.5, rng.random() < 0.25  # it may then hold what is only noted
        self.rows += [f"Clear\nSet DefaultBaseFrequency={rng.choice([50, 60])}"]
        self.rows += [f"New Circuit.c basekv=12.47 pu={rng.uniform(1, 1.04):.3f} bus1=s {rng.choice(SOURCES)}", HEAD]
        for name, more in (("one", ""), ("two", f"qmult=[{self.values(-0.3, 1)}]")):
            self.rows.append(f"New Loadshape.{name} npts=4 interval=6 mult=[{self.values(0.3, 1.2)}] {more}")
        buses = ["s"]
        for k in range(rng.randint(2, 5)):
            self.line(rng.choice(buses), bus := f"b{k}")
            buses.append(bus)
            for _ in range(rng.randint(1, 3)):
                rng.choice([self.load, self.load, self.lateral, self.service, self.unit, self.shunt])(bus)
        self.tie(*rng.sample(buses, 2))
        self.rows += ["Set VoltageBases=[12.47 4.16 0.48 0.208]", "CalcVoltageBases", *self._later]
        self.rows += rng.choice([[], [], ["Set LoadMult=0.8"]])

    def values(self, low, high):
        return " ".join(f"{self.rng.uniform(low, high):.2f}" for _ in range(4))

    def new(self, kind, text):
        name = f"{kind}.e{next(self._numbers)}"
        self.rows.append(f"New {name} {text}")
        return name

    def shape(self, choices=SHAPES):
        return self.rng.choice(choices) if self.has_shapes else ""

    def line(self, a, b):
        rng = self.rng
        if a != "s" and rng.random() < 0.15:
            unit = self.new("transformer", f"buses=[{a} {b}r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=.1")
            self.new(
                "regcontrol", f"transformer={unit.partition('.')[2]} winding=2 vreg=123 band=2.5 ptratio=60 r=1 x=2"
            )
            a = f"{b}r"
        wires = rng.choice(["linecode=p3", "geometry=g", "r1=.3 x1=.4 r0=.7 x0=1.3 c1=200 c0=120"])
        name = self.new("line", f"bus1={a} bus2={b} {wires} length={rng.uniform(0.3, 3):.2f} units=km")
        device = rng.choice(["relay", "recloser", "fuse", "swtcontrol", None] if a != "s" else ["relay", "recloser"])
        if device == "swtcontrol":
            self.new(device, f"switchedobj={name}")
        elif device:
            setting = (
                "ratedcurrent=600" if device == "fuse" else f"phasetrip=900 groundtrip=500 shots={rng.randint(1, 4)}"
            )
            self.new(device, f"monitoredobj={name} {setting}")

    def tie(self, a, b):
        rng, kind = self.rng, self.rng.randrange(5)
        if kind == 0:
            for k in (1, 2, 3):
                self.new("line", f"phases=1 bus1={a}.{k} bus2={b}.{k} switch=y enabled=no")
        elif kind == 1:
            name = self.new("transformer", f"buses=[{a} {b}] kvs=[12.47 12.47] kvas=[3000 3000] xhl=4")
            self._later.append(f"Open {name} {rng.choice([1, 2])}")
        else:
            name = self.new("line", f"bus1={a} bus2={b} r1=.2 x1=.1 r0=.6 x0=.4 c1=300 c0=300 length=2 units=km")
            self._later += [f"Open {name} {end}" for end in rng.sample([1, 2], rng.randint(0, 2))]

    def load(self, bus, kv=12.47, kw=400, nodes=None):
        rng = self.rng
        usual = [
            f" kv={kv}",
            f" kv={kv} conn=delta",
            f".2 phases=1 kv={kv / 3**0.5:.4f}",
            f".3.1 phases=1 kv={kv} conn=delta",
        ]
        power = f"kw={kw * rng.choice([0.3, 0.6, 1, 1, -0.2]):g} pf={rng.choice([0.9, -0.9, 1])}"
        self.new(
            "load",
            f"bus1={bus}{nodes or rng.choice(usual)} {power} vminpu=.8 vmaxpu=1.2 model={rng.choice(MODELS)}"
            f" {self.shape()}",
        )

    def lateral(self, bus):
        far, phase = f"l{next(self._numbers)}", self.rng.randint(1, 3)
        self.new("line", f"phases=1 bus1={bus}.{phase} bus2={far}.{phase} linecode=p1 length=2 units=kft")
        self.load(far, kw=120, nodes=f".{phase} phases=1 kv=7.2")

    def service(self, bus):
        rng, low, kind = self.rng, f"x{next(self._numbers)}", self.rng.randrange(6)
        rest = f"xhl={rng.uniform(3, 6):.1f} %loadloss=1 %imag={rng.choice([0, 1])} taps=[1 {rng.choice([1, 1.025])}]"
        if kind == 0:
            ends = f"buses=[{bus}.2 {low}.1.0 {low}.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]"
            self.new("transformer", f"phases=1 windings=3 {ends} xhl=2 xht=2 xlt=1.4 %rs=[.6 1.2 1.2]")
            self.load(low, kw=10, nodes=".1 phases=1 kv=.12")
            self.load(low, kw=15, nodes=".1.2 phases=1 kv=.24")
        elif kind == 1:
            ends = f"buses=[{bus} {low} {low}t] conns=[wye wye delta] kvs=[12.47 4.16 .48] kvas=[2000 2000 500]"
            name = self.new("transformer", f"windings=3 {ends} xhl=5 xht=7 xlt=4")
            self.load(low, 4.16)
            self._later += [f"Open {name} 3"] * (rng.random() < 0.3)
        elif kind == 2:
            self.new(
                "transformer", f"buses=[{bus} {low}.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[300 300] {rest}"
            )
            self.new("reactor", f"phases=1 bus1={low}.4 r={rng.choice([0.01, 2])} x=0")
            self.new("line", f"phases=4 bus1={low}.1.2.3.4 bus2={low}e.1.2.3.4 linecode=p4 length=.1 units=km")
            self.load(f"{low}e", kw=20, nodes=".1.4 phases=1 kv=.277")
        elif kind == 3:
            self.new("transformer", f"buses=[{bus} {low}] conns=[delta delta] kvs=[12.47 4.16] kvas=[900 900] {rest}")
            self.load(low, nodes=" kv=4.16 conn=delta")
            if rng.random() < 0.5:
                self.new("reactor", f"bus1={low} z1=[0 1e5] z0=[1 10]")
        else:
            conns, order = rng.choice(["delta wye", "wye wye"]), rng.choice(["lead", "lag"])
            text = f"buses=[{bus} {low}] conns=[{conns}] kvs=[12.47 .48] kvas=[500 500] leadlag={order} normhkva=400"
            name = self.new("transformer", f"{text} {rest}")
            self.load(low, 0.48, 150)
            self._later += [f"Open {name} {rng.randint(1, 2)} 3"] * (self.is_odd and rng.random() < 0.5)

    def unit(self, bus):
        rng, at = self.rng, f"bus1={bus} kv=12.47"
        shape, pf = self.shape(SHAPES[:4]), rng.choice([1, 0.95]) if self.is_odd or not self.has_shapes else 1
        kind = rng.choice(["generator", "pvsystem", "storage", *["indmach012", "isource"] * self.is_odd])
        if kind == "generator":
            model = rng.choice([1, 2, 7, *[3] * self.is_odd])
            self.new(
                kind,
                f"{at} kw=300 pf={pf} kva=500 model={model} {shape.replace('two', 'two' if self.is_odd else 'one')}",
            )
        elif kind == "pvsystem":
            curve = rng.choice(["", "effcurve=eff"])
            self.new(kind, f"{at} pmpp={rng.choice([300, 700])} kva=500 pf={pf} irradiance=.9 {curve} {shape}")
        elif kind == "storage":
            state = rng.choice(["idling", "discharging", "charging %stored=50"])
            self.new(kind, f"{at} kwrated=200 kva=200 kwhrated=800 dispmode=external state={state}")
        elif kind == "indmach012":
            self.new(kind, f"{at} kw=300 kva=400 conn=delta")
        else:
            self.new(kind, f"bus1={bus} amps=5")

    def shunt(self, bus):
        rng, kind = self.rng, self.rng.randrange(6)
        if kind < 3:
            name = self.new(
                "capacitor", f"bus1={bus} kv=12.47 kvar=300 {['', 'conn=delta', 'numsteps=2 states=[1 0]'][kind]}"
            )
            if kind == 0 and rng.random() < 0.5:
                watched = rng.choice(["vsource.source", name])
                self.new(
                    "capcontrol", f"capacitor={name.partition('.')[2]} element={watched} type=voltage on=110 off=122"
                )
        elif kind == 3:
            self.new("reactor", f"bus1={bus} {rng.choice(['kv=12.47 kvar=200', 'kv=12.47 kvar=200 conn=delta'])}")
        elif kind == 4:
            self.new("reactor", f"bus1={bus} rmatrix=[9|1 9|1 2 9] xmatrix=[900|200 800|100 200 900]")
        else:
            self.new("capacitor", f"bus1={bus}.2 phases=1 kv=7.2 kvar=100")


def at_hour(script, hour):
    """In daily mode, with the taps and capacitors of the snapshot."""
    twin = Twin(script)
    twin.dss("Batchedit capcontrol..* enabled=no")
    twin.dss(f"Set mode=daily number=1 stepsize=1s controlmode=off hour={hour - 1} sec=3599\nSolve")
    return twin


def bolted_fault_a(twin, bus, nodes):
    """By a fault that is really put there. The nodes are joined to earth if there is one, and else to each other."""
    dss, count = twin.dss, len(nodes)
    far = ".0" if count == 1 else ".9" * count
    dss(
        f"Edit Fault.probe phases={count} bus1={bus}.{'.'.join(map(str, nodes))} bus2={bus}{far} r=1e-7"
        " enabled=yes\nSolve"
    )
    dss.Circuit.SetActiveElement("Fault.probe")
    return float(np.max(dss.CktElement.CurrentsMagAng()[::2]))


def with_no_plant(script):
    twin = Twin(script)
    for kind in ("load", "generator", "pvsystem", "storage", "indmach012", "isource", "relay", "recloser", "fuse"):
        twin.dss(f"Batchedit {kind}..* enabled=no")
    twin.dss("Set controlmode=off\nNew Fault.probe bus1=s enabled=no")
    return twin
