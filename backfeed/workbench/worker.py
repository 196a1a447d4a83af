"""A process that stays warm and does one task after another. It hears on stdin and speaks on stdout, a line each."""

from __future__ import annotations

import gc
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any

import backfeed
from backfeed.cli.commands import GC_THRESHOLDS
from backfeed.reports.workbench.answers import as_json, run_answer
from backfeed.scenarios.formats.confinement import BUNDLED, confined_to
from backfeed.workbench.folder import Folder
from backfeed.workbench.tasks import TASKS

TELL_EVERY_S = 0.1


def main() -> None:
    """In the workbench's folder."""
    gc.set_threshold(*GC_THRESHOLDS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    channel, folder, told_s = os.fdopen(os.dup(1), "w", encoding="utf-8"), Folder(Path()), 0.0
    os.dup2(2, 1)  # a solver may print
    orders = queue.Queue[str]()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()

    def say(kind: str, values: Any = None) -> None:
        print(kind, as_json(values), file=channel, flush=True)

    def tell(text: str, share: float | None) -> None:
        nonlocal told_s
        if time.monotonic() > told_s + TELL_EVERY_S:
            told_s = time.monotonic()
            say("progress", [text, share])

    _warm_up()
    say("ready")
    while True:
        task, arguments = json.loads(orders.get())
        try:
            with confined_to(folder.root):
                for answer in TASKS[task](tell, **arguments):
                    say("answer", answer)
                    told_s = 0.0
        except backfeed.InputError as error:
            say("problems", folder.problems(error))
        except Exception as error:
            traceback.print_exc()
            say("problems", [{"text": f"This failed, through a fault in Backfeed ({type(error).__name__}: {error})."}])
        say("done")


def _listen(orders: queue.Queue[str]) -> None:
    """When the server has gone, however that came about, so does this process."""
    for line in sys.stdin:
        orders.put(line)
    os._exit(0)


def _warm_up() -> None:
    result = backfeed.simulate(backfeed.load_scenario(BUNDLED / "runs" / "hand6.yaml"))
    run_answer(result, result.order, is_schematic=False)


if __name__ == "__main__":
    main()
