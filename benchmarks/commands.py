"""Whole commands, from a cold process to the report, each beside an earlier release."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import backfeed
from backfeed.scenarios.files.scenario_writing import write_scenario
from backfeed.scenarios.model.settings.study import Contingency
from backfeed.workbench.bench import Asked, Bench
from benchmarks.common import markdown, reference_path
from benchmarks.growth import ring_of

ROOT, RELEASE = Path(__file__).parent.parent, "6c36ae9"
PATIENCE_S = 180  # with the release
STORMS = (4, 100, 10), (30, 1000, 60), (100, 3000, 150)  # substations, faults and crews
PICKUPS_A = {"fuse": 80, "recloser": 400, "breaker": 420}
# A process starts with its parent's peak memory as its own, so a small one stands between.
MEASURE = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Case(NamedTuple):
    name: str
    arguments: Sequence[object]
    has_report: bool = True
    is_larger: bool = False  # than the one before, so that it cannot finish where that did not
    reference_kwh: float = 0.0


def commands() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows, before_s = Path(scratch), [], None
        today, release = (os.environ | {"NUMBA_CACHE_DIR": str(folder / own)} for own in ("cache", "old-cache"))
        release["PYTHONPATH"] = str(_unpacked_release(folder / "release"))
        for case in _cases(folder):
            out = ["--out", folder / "out"] * case.has_report
            took_s, peak_mb = timed([*case.arguments, *out], today, folder)
            summary = json.loads((folder / "out/summary.json").read_text()) if case.reference_kwh else {}
            ratio = f"{summary['weighted_ens_kwh'] / case.reference_kwh:.2f}" if summary else ""
            if before_s or not case.is_larger:
                before_s, _ = timed([*case.arguments, *out], release, folder, PATIENCE_S)
            before = f"{before_s:.1f}" if before_s else f"over {PATIENCE_S}"
            rows.append((case.name, f"{took_s:.1f}", f"{peak_mb:,}", ratio, before))
            print(*rows[-1], file=sys.stderr)
    return markdown(("Work", "Seconds", "Peak MB", "Of the reference", f"Seconds in `{RELEASE}`"), rows)


def _cases(folder: Path) -> Iterator[Case]:
    """The first four compile all that the others need."""
    sys.path.insert(0, str(reference_path("storms")))
    yield Case("First run of `hand6`, compiling included", ["run", "hand6"], has_report=False)
    yield Case("A later run of `hand6`", ["run", "hand6"], has_report=False)
    yield Case("The same, with remedies and the report", ["run", "hand6"])
    yield Case("`town-substation` likewise, compiling its protection", ["run", "town-substation"])
    for size in STORMS:
        storm = import_module("repairs").Storm("full", *size, 1)
        name = "{:,} buses, {:,} faults, {} crews".format(1000 * size[0], *size[1:])
        yield Case(name, ["run", storm.write(folder / "storm")], True, size != STORMS[0], storm.reference_kwh())
    yield Case("200 storms on 4,000 buses, with 10 crews", ["study", _storm_study(folder / "storms")], is_larger=True)
    yield Case("One fault on 100,000 buses, with pick-ups", ["run", _one_fault(folder / "one-fault")])
    town = backfeed.load_scenario("town-reliability")
    town_file = _written(replace(town, study=replace(town.study, years=100, variants=())), folder / "town")
    for workers, words in ((1, "one worker"), (2, "two workers")):
        yield Case(f"The town's first 100 years, {words}", ["study", town_file, "--workers", workers])
    yield Case("CINELDI V095-Cap1-All", ["study", reference_path("cineldi", "V095-Cap1-All.yaml")])
    malmer = backfeed.load_scenario(reference_path("scenarios", "malmer533-feeder.yaml"))
    malmer = replace(malmer, faults=(), study=Contingency(kind="contingency"))
    yield Case("Every line of malmer533", ["study", _written(malmer, folder / "malmer")])


def towns() -> str:
    """Each has lost a substation. The release first makes a run that is not timed, to compile."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows, town = Path(scratch), [], backfeed.load_scenario("town-substation")
        release = os.environ | {"PYTHONPATH": str(_unpacked_release(folder / "release"))}
        timed(["run", "town-substation", "--time-limit", 1], release, folder)
        lasting = replace(town, faults=tuple(replace(own, repair_min=None) for own in town.faults))
        for count in (3, 10, 30):
            arguments = ["run", _written(ring_of(lasting, count), folder / str(count)), "--remedies", 0]
            cells = []
            for env in (dict(os.environ), release):
                took_s, _ = timed([*arguments, "--out", folder / "out"], env, folder, PATIENCE_S)
                summary = json.loads((folder / "out/summary.json").read_text()) if took_s else {}
                cells += (
                    [f"{took_s:.1f}", f"{summary['weighted_ens_kwh']:,.0f}"] if took_s else [f"over {PATIENCE_S}", ""]
                )
            rows.append((count, *cells))
    return markdown(("Towns", "Seconds", "Weighted kWh", f"Seconds in `{RELEASE}`", "Its weighted kWh"), rows)


def workbench() -> str:
    """From a job's start to its answer, beside the command that it shows."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, answers_s, commands_s = Path(scratch), [], []
        bench = Bench(folder)
        lines = backfeed.load_network("town").lines
        for k, line in enumerate([own for own in lines if not own.normally_open][::4]):
            document = {"format": 1, "extends": "town-substation", "faults": [{"line": line.id, "repair_min": 180}]}
            (folder / f"{k}.yaml").write_text(json.dumps(document))
            started_s = time.perf_counter()
            job, _ = bench.start(Asked(task="run", path=f"{k}.yaml"))
            job.has_news.wait()
            answers_s.append(time.perf_counter() - started_s)
            job.is_over.wait()
            commands_s.append(timed(["run", f"{k}.yaml"], dict(os.environ), folder)[0])
        bench.jobs.close()
    rows = [
        (name, len(own), f"{median(own):.2f}", sum(took_s <= 1 for took_s in own), f"{max(own):.2f}")
        for name, own in {"The workbench": answers_s[1:], "`backfeed run`": commands_s[1:]}.items()  # it starts cold
    ]
    return markdown(("One fault on the town", "Faults", "Median, s", "Within 1 s", "Slowest, s"), rows)


def _storm_study(folder: Path) -> Path:
    """The wind is at its height from the start, so each storm's faults come at once. There are about 120."""
    county = import_module("county")
    buses, lines = county.county(4, 1)
    county.write(folder / "network", buses, [own | {"fragility": "pole", "repair_min": 140} for own in lines])
    study = {"kind": "storm", "storms": 200, "wind_spread": 0, "repair_spread": 0.5}
    study["wind"] = [{"at_min": at_min, "speed_m_s": 40} for at_min in (0, 120)]
    study["fragility"] = [{"name": "pole", "median_m_s": 49, "spread": 0.2}]
    document = {
        "format": 1,
        "network": "network",
        "interval_min": 60,
        "operate_min": {"remote": 0.5, "manual": 10},
        "crews": [{"name": f"C{k}", "depot": f"S{k % 4}"} for k in range(10)],
        "crew_work": {"speed_kmh": 30, "km_per_unit": 1},
        "study": study,
    }
    (folder / "scenario.yaml").write_text(json.dumps(document))
    return folder / "scenario.yaml"


def _one_fault(folder: Path) -> Path:
    county = import_module("county")
    buses, lines = county.county(100, 1)
    buses = [bus | {"source_sc_mva": 250 if bus["source"] else ""} for bus in buses]
    county.write(folder / "network", buses, [own | {"pickup_a": PICKUPS_A.get(own["protection"], "")} for own in lines])
    trunk = next(own["line"] for own in lines if own["switch"] == "none" and own["max_a"] == county.TRUNK[2])
    document = {"format": 1, "network": "network", "horizon_min": 360, "faults": [{"line": trunk, "repair_min": 240}]}
    (folder / "scenario.yaml").write_text(json.dumps(document))
    return folder / "scenario.yaml"


def _written(scenario: backfeed.Scenario, folder: Path) -> Path:
    """Without the keys that the release does not know, which are at their defaults."""
    write_scenario(scenario, folder)
    path, newer = folder / "scenario.yaml", r"(?m)^ *(operators: 1|kwh_per_operation: 0|patrol_finds_others: true)\n"
    path.write_text(re.sub(newer, "", path.read_text("utf-8")), "utf-8")
    return path


def _unpacked_release(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    for layer in ("grid", "scenarios", "optimizer", "simulator", "reports"):
        (folder / layer).rename(folder / "backfeed" / layer)
    return folder


def timed(arguments: Sequence[object], env: dict[str, str], folder: Path, most_s: float = 3600) -> tuple[Any, int]:
    """The seconds, or None if it had to be stopped, and the peak memory of its largest process. Linux only."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    command = ["timeout", "--kill-after=5", str(most_s), sys.executable, "-m", "backfeed", *map(str, arguments)]
    started_s = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", MEASURE, *command], env=env, cwd=folder, capture_output=True)
    took_s, (status, peak_kb) = time.perf_counter() - started_s, map(int, done.stdout.split())
    assert status == 0 or took_s >= most_s, f"{command} gave {status}: {done.stderr.decode()}"
    return took_s if took_s < most_s else None, peak_kb // 1024
