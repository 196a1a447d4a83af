"""How long a class waits for its server: scripted trainees play the town's substation drill through its routes."""

import http.client
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from benchmarks.common import markdown

DRILL, POLL_S = "drill-3-substation", 0.25  # as the console polls
ORDERS = (
    *("open Church2-Church3", "close Church7-Market7", "open Harbour4-Harbour5", "close Harbour7-Quarry7"),
    *("open Station4-Station5", "close Station7-College7", "open Mill6-Mill7", "close Mill7-Park7"),
    *("open West-Church1", "open West-Harbour1"),
)


class Trainee:
    """Previews each order, gives it, and thinks for a second or two while the clock runs."""

    def __init__(self, host: str, number: int) -> None:
        self.number, self.connection = number, http.client.HTTPConnection(host)
        self.waits_s: dict[str, list[float]] = defaultdict(list)
        self.game, self.stamp = "/", ""
        self.game = self.ask("join", {"name": f"trainee {number}"})["address"]

    def ask(self, route: str, values: dict[str, Any] | None = None) -> Any:
        started_s, headers = time.perf_counter(), {"content-type": "application/json"}
        body = None if values is None else json.dumps(values)
        self.connection.request("POST" if body else "GET", f"{self.game}api/{route}", body, headers)
        response = self.connection.getresponse()
        answer = response.read()
        assert response.status < 300, answer
        self.waits_s[route.partition("?")[0]].append(time.perf_counter() - started_s)
        return answer and json.loads(answer)

    def look(self) -> dict[str, Any]:
        state = self.ask(f"state?stamp={self.stamp}")
        self.stamp = state["stamp"]
        return state

    def play(self) -> None:
        """Every fifth asks for a hint, and every fifth finishes early, so that the planner works meanwhile."""
        luck = random.Random(self.number)
        self.ask("clock", {"do": "skip"})
        for k, text in enumerate(ORDERS):
            until_s = time.perf_counter() + luck.uniform(1, 3)
            while time.perf_counter() < until_s:
                time.sleep(POLL_S)
                state = self.look()
                if not (state["is_running"] or state["busy"]):
                    self.ask("clock", {"do": "run", "speed": 10})
            if k == 4 and self.number % 5 == 1:
                self.ask("hint", {})
            if k == 4 and self.number % 5 == 2:
                self.ask("finish", {})
                return
            verb, line = text.split()
            started_s, action = time.perf_counter(), {"do": verb, "element": "line", "id": line}
            self.ask("preview", action)
            self.ask("act", action)
            self.look()
            self.waits_s["order"].append(time.perf_counter() - started_s)


def _order_waits_s(count: int) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        command = [
            sys.executable,
            "-m",
            "backfeed",
            "drill",
            DRILL,
            "--class",
            "--port",
            "0",
            "--out",
            f"{scratch}/class",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                host = urlsplit(server.stdout.readline().split()[-1]).netloc
                with ThreadPoolExecutor(count) as threads:
                    trainees = list(threads.map(lambda number: Trainee(host, number), range(count)))
                    list(threads.map(Trainee.play, trainees))
            finally:
                server.terminate()
    return [wait_s for trainee in trainees for wait_s in trainee.waits_s["order"]]


def class_speed() -> str:
    waits_s = {count: _order_waits_s(count) for count in (1, 20)}
    slow_s = {count: np.percentile(own, 95) for count, own in waits_s.items()}
    rows = [
        (count, len(own), f"{np.median(own):.3f} s", f"{slow_s[count]:.3f} s", f"{slow_s[count] / slow_s[1]:.1f}")
        for count, own in waits_s.items()
    ]
    return markdown(("Trainees", "Orders", "Median", "95th percentile", "That, over one trainee's"), rows)
