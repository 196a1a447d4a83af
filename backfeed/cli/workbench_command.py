"""The command that serves the workbench."""

from __future__ import annotations

import secrets
import signal
import sys
import threading
import webbrowser
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from backfeed.scenarios.problems import Place


def workbench(
    folder: Annotated[Path, typer.Argument(help="Where your files are, or are to go.")] = Path(),
    port: Annotated[int | None, typer.Option(metavar="N", help="8050, or a free one if that is taken.")] = None,
) -> None:
    """Open networks, ask what if, and compare the answers, in your browser."""
    if folder.exists() and not folder.is_dir():
        raise Place(folder).error("this is a file, not a folder", f"Give its folder: {folder.parent}")
    folder.mkdir(parents=True, exist_ok=True)

    from backfeed.console.serving import listen, make_server
    from backfeed.workbench.bench import Bench
    from backfeed.workbench.routes import HOST, make_app

    with listen(HOST, port) as listener, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        bench, token = Bench(folder), secrets.token_urlsafe(18)
        with closing(bench.jobs):
            address = f"http://{HOST}:{listener.getsockname()[1]}/#token={token}"
            print(f"Workbench: {address}\nEach change is saved in {folder.resolve()}. Ctrl-C stops.", flush=True)
            if sys.stdout.isatty():
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            make_server(make_app(bench, token)).run([listener])
