"""The command that serves a drill."""

from __future__ import annotations

import itertools
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import backfeed
from backfeed.cli.notices import LOADING, Balanced, warn


def drill(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario, a bundled example, or the folder of a drill to go on with.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where it is saved (drills/NAME).")] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="8050, or a free one if that is taken.")] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Anyone who can reach it can play the trainee.")
    ] = "127.0.0.1",
    balanced: Balanced = False,
) -> None:
    """Serve a training drill, and print its address."""
    from backfeed.simulator.drill.journal import Journal, is_drill_folder

    if is_drill_folder(scenario):
        loaded, out = Journal(scenario).scenario, out or scenario
    else:
        loaded = backfeed.load_scenario(scenario, balanced=balanced)
    warn(loaded.warnings)

    from backfeed.api.drills import conclude
    from backfeed.console.server import listen, make_app, make_server
    from backfeed.console.session import Session
    from backfeed.optimizer.warm_up import warm_up

    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        folder, token = out or _usual_folder(loaded), secrets.token_urlsafe(18)
        print(LOADING, file=sys.stderr)
        warm_up(loaded.network)
        is_resumed, session = is_drill_folder(folder), Session(loaded, folder)
        warn(session.sitting.notices)
        if session.is_debriefed:
            conclude(session.sitting)  # which warns if its marks would be others today
        app, shown = make_app(session, token, host), {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        address = f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
        print(f"Trainee:    {address}\nInstructor: {address}#instructor={token}")
        print(
            f"{'Going on with the drill' if is_resumed else 'Each action is saved'} in {folder}. Ctrl-C stops.",
            flush=True,
        )
        make_server(app).run([listener])


def _usual_folder(scenario: backfeed.Scenario) -> Path:
    """An unfinished drill of this scenario if there is one, or else a new folder."""
    from backfeed.simulator.drill.journal import Journal

    for count in itertools.count(1):
        folder = Path("drills", scenario.name + f"-{count}" * (count > 1))
        if not folder.exists():
            break
        with suppress(backfeed.InputError):
            if not (folder / "summary.json").exists() and Journal(folder).scenario == scenario:
                break
    return folder
