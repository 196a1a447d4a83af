"""The same figures from any workers, whatever befalls them."""

import json
import sqlite3
import time
from concurrent.futures import Future
from contextlib import closing

import pytest

import backfeed
from backfeed.simulator.study import batches, work
from backfeed.simulator.study.pools import Pool

STUDY = """format: 1
network: hand6
line_defaults: {failures_per_year: 3, repair_min: 600}
generators: [{name: G, bus: a2, p_max_kw: 700, start_up_min: 30}]
study:
  kind: reliability
  method: monte-carlo
  years: 60
  plan_work_s: 0.01
  variants: [{name: quick, generators: [{name: G, start_up_min: 5}]}]
"""
FILES = ("summary.json", "runs.csv", "loads.csv", "feeders.csv", "elements.csv")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "years.yaml"
    file.write_text(STUDY)
    return file


@pytest.fixture(scope="module")
def expected(path):
    return contents(backfeed.study(backfeed.load_scenario(path), path.parent / "local", workers=1).folder)


def contents(folder):
    return {name: (folder / name).read_text() for name in FILES}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def stored_runs(folder):
    if not (folder / "runs.sqlite").exists():
        return 0
    with closing(sqlite3.connect(folder / "runs.sqlite")) as connection:
        return connection.execute("SELECT COUNT(*) FROM runs").fetchone()[0]


def test_a_killed_study_resumes_with_nothing_lost_or_counted_twice(path, expected, start, tmp_path):
    process = start("backfeed", "study", path, "--out", tmp_path / "out", "--workers", 2)
    wait_for(lambda: stored_runs(tmp_path / "out"))
    process.kill()
    process.wait()
    kept, seen = stored_runs(tmp_path / "out"), []
    with pytest.raises(backfeed.InputError, match="not finished"):
        backfeed.load_study(tmp_path / "out")
    backfeed.study(backfeed.load_scenario(path), tmp_path / "out", workers=1, progress=seen.append)
    assert 0 < kept == seen[0].done < 120
    assert contents(tmp_path / "out") == expected


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_figures(path, expected, start, tmp_path):
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    file, killed_at = tmp_path / "scheduler.json", []
    start("dask", "scheduler", "--port", 0, "--scheduler-file", file, *local)
    address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
    workers = [start("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]

    def kill_one(news):
        if news.workers < 2 and not killed_at:
            time.sleep(0.5)  # until both have joined
        elif news.done and not killed_at:
            workers[0].kill()
            killed_at.append(news.done)

    backfeed.study(backfeed.load_scenario(path), tmp_path / "out", scheduler=address, progress=kill_one)
    assert 0 < killed_at[0] < 120
    assert contents(tmp_path / "out") == expected
    invest = "invest: {budget: 1, candidates: [{name: quick, cost: 1, generators: [{name: G, start_up_min: 5}]}]}"
    (tmp_path / "invest.yaml").write_text(STUDY + invest)
    chosen = backfeed.invest(backfeed.load_scenario(tmp_path / "invest.yaml"), tmp_path / "works", scheduler=address)
    (variant,) = json.loads(expected["summary.json"])["variants"]
    assert chosen.summary["after"]["eens_kwh"] == pytest.approx(variant["eens_kwh"])


def test_an_outage_that_kills_its_worker_fails_alone(tmp_path, monkeypatch):
    class Fragile(Pool):
        size, losses = 2, (ChildProcessError,)

        def submit(self, function, packed, variant, situations, in_full):
            if all(own.faults[0].id != "a1-a2" for own in situations):
                return super().submit(function, packed, variant, situations, in_full)
            future = Future()
            future.set_exception(ChildProcessError())
            return future

    monkeypatch.setattr("backfeed.api.studies.open_pool", lambda *_: Fragile())
    (tmp_path / "few.yaml").write_text(
        "format: 1\nnetwork: hand6\nstudy: {kind: contingency, plan_work_s: 0.01, pairs: true}"
    )
    runs = backfeed.study(backfeed.load_scenario(tmp_path / "few.yaml"), tmp_path / "out").runs
    is_fatal = runs.id.str.startswith("line:a1-a2")
    assert (set(runs.error[is_fatal]), set(runs.error[~is_fatal])) == ({"its worker process died"}, {""})
    assert f"{is_fatal.sum()} runs failed" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("remembered", [0, work.MOST_REMEMBERED])
def test_no_outage_is_simulated_twice_even_after_a_stop(remembered, path, expected, tmp_path, monkeypatch):
    simulate, asked = batches.simulate_batch, []

    def noted(packed, variant, situations, in_full):
        asked.extend((variant, own) for own in situations)
        return simulate(packed, variant, situations, in_full)

    def stop(news):
        if news.outages > 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(batches, "simulate_batch", noted)
    monkeypatch.setattr(work, "MOST_REMEMBERED", remembered)
    monkeypatch.setattr(work, "MOST_OPEN", 25)
    with pytest.raises(KeyboardInterrupt):
        backfeed.study(backfeed.load_scenario(path), tmp_path / "out", workers=1, progress=stop)
    backfeed.study(backfeed.load_scenario(path), tmp_path / "out", workers=1)
    assert len(asked) == len(set(asked)) > 10
    assert contents(tmp_path / "out") == expected
