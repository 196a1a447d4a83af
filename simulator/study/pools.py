"""Where the runs are made: in this process, in local processes or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from importlib.metadata import version
from typing import Any

import loky

from backfeed.scenarios.problems import Place, missing_extra

CONNECT_TIMEOUT_S = 10


class Pool:
    """This process alone."""

    size = 1
    losses: tuple[type[BaseException], ...] = ()  # what a future raises when its worker died

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def check(self) -> None:
        """Raise if no more work can be done."""

    def close(self) -> None:
        pass


class LocalPool(Pool):
    """Loky starts fresh processes without running the user's script again, so that needs no __main__ guard."""

    losses = (BrokenExecutor,)

    def __init__(self, size: int) -> None:
        self.size = size
        warnings.filterwarnings("ignore", "A worker was restarted")  # when its caches have grown. No work is lost
        self._executor = self._start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            self._executor = self._start()
            return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> loky.ProcessPoolExecutor:
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        return loky.ProcessPoolExecutor(self.size, initializer=_serve_parent, initargs=(os.getpid(),), env=one_thread)


class DaskPool(Pool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("option scheduler", "distributed", "dask") from None
        self._place, self.losses = Place("option scheduler"), (distributed.KilledWorker,)
        if address.startswith(("tls:", "wss:")) and not distributed.Security().tls_ca_file:
            raise self._place.error("this address needs certificates", "Name them in Dask's own configuration.")
        try:
            distributed.comm.get_address_host_port(address)  # a client would hang on a malformed one
            self._client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, KeyError, NotImplementedError) as error:
            mend = "Start 'dask scheduler', and give the address that it prints, like tcp://HOST:8786."
            raise self._place.error(f"no scheduler answers at {address} ({error})", mend) from None
        self._executor = self._client.get_executor(pure=False)
        self._asked_s = -float("inf")
        self._known: set[str] = set()
        try:
            self.check()
        except BaseException:
            self.close()
            raise

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def check(self) -> None:
        """Workers come and go, so they are counted again now and then."""
        mend = "Start it again, and repeat the command: the study goes on from where it stopped."
        if self._client.status != "running":
            raise self._place.error("the scheduler has gone", mend)
        if time.monotonic() - self._asked_s < 2:
            return
        try:
            threads, self._asked_s = self._client.nthreads(), time.monotonic()
            new = sorted(threads.keys() - self._known)
            versions = self._client.run(version, "backfeed", workers=new, on_error="return") if new else {}
        except OSError:
            raise self._place.error("the scheduler has gone", mend) from None
        self.size = sum(threads.values())
        for worker, found in versions.items():
            if found != version("backfeed") and not isinstance(found, OSError):
                mend = "Install the same release of Backfeed on every worker."
                raise self._place.error(f"the worker at {worker} lacks Backfeed {version('backfeed')}", mend)
            self._known.add(worker)

    def close(self) -> None:
        self._client.close()


def open_pool(workers: int | None, scheduler: str | None, run_count: int) -> Pool:
    if scheduler:
        return DaskPool(scheduler)
    size = min(workers or loky.cpu_count(), run_count)
    return LocalPool(size) if size > 1 else Pool()


def _serve_parent(parent: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker whose parent was killed must not live on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
