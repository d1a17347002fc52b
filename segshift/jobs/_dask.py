"""Run work on a Dask cluster."""

import logging
import operator
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

import segshift
from segshift._errors import InputError
from segshift._runtime._parallel import ClusterError, started_ahead, with_share
from segshift.io._files import probe_in

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

CONNECTING_SECONDS = 10.0
WORKERLESS_SECONDS = 60.0  # a restarted worker is back well within it
_POLLING_SECONDS = 1.0


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # failures are raised as well
    warnings.filterwarnings("ignore", module=r"distributed\.")  # of large graphs and of versions
    try:
        if not address.strip():  # as from a variable that is not set
            raise ValueError(address)
        client = Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ClusterError(
            f"No Dask scheduler answers at {address}. Check the address, such as "
            "tcp://host:8786, and that `dask scheduler` runs there."
        ) from None
    try:
        cluster = Cluster(client, address)
        cluster.require_segshift()
        yield cluster
    except (CommClosedError, CancelledError):
        raise _lost(address) from None
    finally:
        client.close()


def _lost(address: str) -> ClusterError:
    return ClusterError(f"The connection to the scheduler at {address} was lost.")


class Cluster:
    """These `Workers` send their tasks as bytes and numbers, so the scheduler needs no segshift."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], ahead: int
    ) -> Iterator[_Result]:
        client = self._client
        # Unlike scattered data, the result of a task is made again if its worker dies.
        shared = client.submit(pickle.loads, pickle.dumps(_IndexedWork(work, items)), pure=False)
        slots = sum(self._wait_for_workers().values())

        def start(index: int) -> Any:
            return client.submit(operator.call, shared, index, pure=False)

        for future in started_ahead(start, range(len(items)), slots * ahead):
            yield self._result(future)

    def require_segshift(self) -> None:
        """Require our version on every worker, or results would depend on which made them."""
        for worker, version in self._ask_every_worker(metadata.version, "segshift").items():
            if version != segshift.__version__:
                found = f"segshift {version}" if isinstance(version, str) else "no segshift"
                raise ClusterError(
                    f"The worker {worker} has {found}. Install segshift {segshift.__version__} "
                    "on every worker."
                )

    def require_visible(self, inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
        """Probe one file in each folder, since a worker would silently write to its own disk."""
        files = {}
        for path in inputs:
            if path.is_fifo() or path.is_char_device():
                raise ClusterError(f"The workers cannot read from the pipe {path}. Name a file.")
            if path.is_file():
                files[path.parent] = path
        with ExitStack() as stack:
            probes = {path: path for path in files.values()}
            for folder in {path.parent for path in outputs}:
                probes[stack.enter_context(probe_in(folder))] = folder
            paths = [str(probe.absolute()) for probe in probes]
            expected, answers = _sizes(paths), self._ask_every_worker(_sizes, paths)
        for worker, sizes in answers.items():
            for index, path in enumerate(probes.values()):
                if not isinstance(sizes, list) or sizes[index] != expected[index]:
                    raise ClusterError(
                        f"The worker {worker} cannot see {path.absolute()}. Inputs and outputs "
                        "must be on a disk that every worker has under the same path."
                    )

    def _ask_every_worker(
        self, question: Callable[..., object], about: object
    ) -> dict[str, object]:
        """Return the answer or the error of each worker that is still there."""
        self._wait_for_workers()
        answers = self._client.run(question, about, on_error="return")
        return {worker: one for worker, one in answers.items() if not isinstance(one, OSError)}

    def _wait_for_workers(self) -> dict[str, int]:
        """Wait until there is a worker, and return each one's number of threads."""
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (threads := self._threads()):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The scheduler at {self._address} has had no worker for "
                    f"{WORKERLESS_SECONDS:g} seconds. Start one with: dask worker {self._address}"
                )
            time.sleep(_POLLING_SECONDS / 5)
        return threads

    def _threads(self) -> dict[str, int]:
        try:
            return dict(self._client.nthreads())
        except (OSError, AttributeError):  # a closed client has no scheduler to ask
            raise _lost(self._address) from None

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(_POLLING_SECONDS)
            except TimeoutError:
                self._wait_for_workers()
            except KilledWorker:
                raise InputError(
                    "Every worker that tried it died, perhaps for want of memory."
                ) from None


def _sizes(paths: Sequence[str]) -> list[int | None]:
    return [path.stat().st_size if os.access(path, os.R_OK) else None for path in map(Path, paths)]


class _IndexedWork(NamedTuple, Generic[_Item, _Result]):
    """The work and its items go once to each worker, so a task only names an index."""

    work: Callable[[_Item], _Result]
    items: Sequence[_Item]

    def __call__(self, index: int) -> _Result:
        return with_share(1, self.work, self.items[index])
