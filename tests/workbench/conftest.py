import json
import subprocess
import sys
import time

import httpx
import pytest

# Two sources, three loads of 600 kW, and an open tie at the far end. At 11 kV, 600 kW is 31.5 A.
CIRCUIT = """\
New Circuit.ring basekv=11 pu=1 bus1=north r1=0 x1=0.001 r0=0 x0=0.001
New Vsource.south basekv=11 pu=1 bus1=south r1=0 x1=0.001 r0=0 x0=0.001
New Linecode.cable nphases=3 units=km r1=0.1 x1=0.1 r0=0.1 x0=0.1 c1=0 c0=0 normamps=200
New Line.head bus1=north bus2=a linecode=cable length=1 units=km
New Line.ab bus1=a bus2=b linecode=cable length=1 units=km
New Line.bc bus1=b bus2=c linecode=cable length=1 units=km
New Line.tie bus1=c bus2=south linecode=cable length=1 units=km
New Load.a bus1=a kv=11 kw=600 kvar=0 numcust=10 vminpu=0.5 vmaxpu=1.5
New Load.b like=a bus1=b
New Load.c like=a bus1=c
Set VoltageBases=[11]
CalcVoltageBases
Open Line.tie 1
"""
RING = """\
# Written by hand.
format: 1
network: ring
horizon_min: 480  # a shift
faults:
  - {line: ab, repair_min: 60}  # the old joint
"""


class Server:
    """The command itself, and the requests that its page makes."""

    def __init__(self, folder):
        command = [sys.executable, "-m", "backfeed", "workbench", str(folder), "--port", "0"]
        self.folder, self.process = folder, subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().split()[1]
        base, token = self.address.split("#token=")
        self.client = httpx.Client(base_url=base, headers={"Authorization": f"Bearer {token}"}, timeout=120)

    def post(self, route, **values):
        return self.client.post(f"api/{route}", json=values)

    def view(self, file):
        return self.client.get("api/scenario", params={"file": file}).json()

    def until(self, job, is_there):
        deadline = time.monotonic() + 240
        while not is_there(job := self.client.get(f"api/jobs/{job['number']}").json()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return job

    def done(self, **asked):
        return self.until(self.post("jobs", **asked).json(), lambda job: job["is_over"])

    def summary(self, folder):
        return json.loads((self.folder / folder / "summary.json").read_text())


@pytest.fixture
def serve(tmp_path):
    servers = []
    yield lambda: servers.append(Server(tmp_path / "bench")) or servers[-1]
    for server in servers:
        server.process.terminate()
        server.process.wait()


@pytest.fixture
def circuit():
    return CIRCUIT


@pytest.fixture
def ring(tmp_path):
    """The same network as tables, and a scenario on it."""
    (network := tmp_path / "bench" / "ring").mkdir(parents=True)
    buses = "north,11,true,0,0 a,11,false,600,10 b,11,false,600,10 c,11,false,600,10 south,11,true,0,0"
    lines = "head,north,a,false ab,a,b,false bc,b,c,false tie,c,south,true"
    (network / "buses.csv").write_text(
        "\n".join(["bus,base_kv,source,p_kw,customers,q_kvar", *(f"{row},0" for row in buses.split())])
    )
    rows = (f"{row},0.1,0.1" for row in lines.split())
    (network / "lines.csv").write_text("\n".join(["line,from_bus,to_bus,normally_open,r_ohm,x_ohm", *rows]))
    (path := network.with_suffix(".yaml")).write_text(RING)
    return path
