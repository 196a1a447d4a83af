"""The command that serves a drill."""

from __future__ import annotations

import itertools
import re
import secrets
import signal
import socket
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

import backfeed
from backfeed.cli.notices import LOADING, Balanced, warn


def drill(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario, a bundled example, a study's folder, or a folder to go on with.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where it is saved (drills/NAME).")] = None,
    is_class: Annotated[bool, typer.Option("--class", help="Trainees join by name, and each gets a game.")] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Other faults of like difficulty; in a class, others for each.")
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="The run of a study to drill.")] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="8050, or a free one if that is taken.")] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Anyone who can reach it can play.")] = "127.0.0.1",
    balanced: Balanced = False,
) -> None:
    """Serve a training drill to one trainee or to a class, and print its address."""
    from backfeed.console.class_folder import is_class_folder
    from backfeed.simulator.drill.journal import is_drill_folder

    loaded = _load(scenario, run, balanced)
    warn(loaded.warnings)
    out = out or (scenario if is_drill_folder(scenario) or is_class_folder(scenario) else None)
    is_class |= bool(out and is_class_folder(out))

    from backfeed.api.attempts import conclude
    from backfeed.console.classroom import Classroom
    from backfeed.console.server import make_app
    from backfeed.console.serving import listen, make_server
    from backfeed.console.session import Session, marking_pool
    from backfeed.optimizer.warm_up import warm_up

    with listen(host, port) as listener, suppress(KeyboardInterrupt), closing(marking_pool(is_class)) as pool:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are stopped too
        print(LOADING, file=sys.stderr)
        warm_up(loaded)
        loaded = backfeed.make_drill(loaded, seed=None if is_class else seed)
        folder, token = out or _usual_folder(loaded, is_class, seed), secrets.token_urlsafe(18)
        is_resumed = is_drill_folder(folder) or is_class_folder(folder)
        served = Classroom(loaded, folder, pool, seed) if is_class else Session(loaded, folder, pool)
        warn(served.notices if isinstance(served, Classroom) else served.sitting.notices)
        if isinstance(served, Session) and served.is_debriefed:
            conclude(served.sitting)  # which warns if its marks would be others today
        address = _address(host, listener, is_class)
        print(f"{'Trainees:' if is_class else 'Trainee:':<12}{address}")
        print(f"Instructor: {address}{'class' * is_class}#instructor={token}")
        doing = f"Going on with the {'class' if is_class else 'drill'}" if is_resumed else "Each action is saved"
        print(f"{doing} in {folder}. Ctrl-C stops.", flush=True)
        make_server(make_app(served, token, host)).run([listener])


def _load(path: Path, run: str | None, balanced: bool) -> backfeed.Scenario:
    from backfeed.console.class_folder import is_class_folder, stored_scenario
    from backfeed.simulator.drill.journal import Journal, is_drill_folder
    from backfeed.simulator.study.folder import is_study_folder

    if is_study_folder(path):
        return backfeed.make_drill(backfeed.load_study(path), run=run)
    if is_drill_folder(path) or is_class_folder(path):
        return backfeed.make_drill(Journal(path).scenario if is_drill_folder(path) else stored_scenario(path), run=run)
    scenario = backfeed.load_scenario(path, balanced=balanced)
    # A storm's damage waits for the seed.
    return scenario if scenario.draws_damage and not (run or scenario.study) else backfeed.make_drill(scenario, run=run)


def _address(host: str, listener: socket.socket, is_class: bool) -> str:
    """A class that listens everywhere is reached from other machines, by this one's name."""
    everywhere = {"0.0.0.0": "127.0.0.1", "::": "::1"}
    shown = socket.gethostname().lower() if is_class and host in everywhere else everywhere.get(host, host)
    return f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"


def _usual_folder(scenario: backfeed.Scenario, is_class: bool, seed: int | None) -> Path:
    """A class or an unfinished drill of this scenario if there is one, or else a new folder."""
    from backfeed.api.attempts import is_finished
    from backfeed.console import class_folder
    from backfeed.simulator.drill.journal import INPUTS, Journal, may_go_on

    name = re.sub(r"[,:/\\] ?", "-", scenario.name) + "-class" * is_class + f"-seed-{seed}" * (seed is not None)
    for count in itertools.count(1):
        folder = Path("drills", name + f"-{count}" * (count > 1))
        if not folder.exists():
            break
        with suppress(backfeed.InputError):
            stored = class_folder.stored_scenario(folder) if is_class else Journal(folder).scenario
            inputs = folder / (class_folder.INPUTS if is_class else INPUTS)
            if (is_class or not is_finished(folder)) and may_go_on(stored, scenario, inputs):
                break
    return folder
