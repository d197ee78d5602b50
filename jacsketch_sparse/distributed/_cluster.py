"""Run a function on every chunk where that chunk lives, and sum the results in a tree."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker
from distributed import TimeoutError as WaitTimeoutError

Value = TypeVar("Value")

_FAN_IN = 8
_MAX_LOSSES = 10
_PATIENCE = 1.0  # seconds between looks at whether the workers are still there


class WorkerLostError(ConnectionError):
    """Part of an exchange went down with a worker. The chunks can be computed again."""


def retry(action: Callable[[], Value], on_loss: Callable[[], None] = lambda: None) -> Value:
    """Repeat an action until no worker is lost during it."""
    for _ in range(_MAX_LOSSES):
        try:
            return action()
        except WorkerLostError as error:
            cause = str(error)
        on_loss()
        time.sleep(0.2)  # for the scheduler to notice
    raise ConnectionError(
        f"The fit lost a worker, or data that cannot be computed again, {_MAX_LOSSES} times in "
        f"a row. The workers may be short of memory. The last cause was: {cause}"
    )


class Cluster:
    """Owns every future of a fit, and releases them all on exit."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.homes: list[str] = []  # the worker of each chunk
        self._futures: list[weakref.ref[Future]] = []

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        # A traceback would keep them alive. Cancelling could reach the user's own futures.
        for reference in self._futures:
            if (future := reference()) is not None:
                future.release()
        self._futures = []

    def own(self, future: Future) -> Future:
        self._futures.append(weakref.ref(future))
        return future

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
        try:
            return self.own(self.client.submit(function, *arguments, pure=False, **options))
        except CancelledError as error:
            raise WorkerLostError(str(error)) from error

    def locate(self, chunks: Sequence[Future]) -> None:
        """Wait for the chunks, which Dask recomputes if they were lost, and note their workers."""
        while True:
            for chunk in chunks:  # distributed.wait would use the default client
                if chunk.exception() is not None:
                    chunk.result()
            holders = self.client.who_has(chunks)
            if all(holders.get(chunk.key) for chunk in chunks):
                self.homes = [min(holders[chunk.key]) for chunk in chunks]
                return
            time.sleep(0.05)

    def broadcast(self, value: Any) -> Future:
        """Send a model-sized value once. The workers fetch it from each other."""
        try:
            return self.own(self.client.scatter([value], hash=False)[0])
        except (OSError, KeyError) as error:
            raise WorkerLostError(str(error)) from error

    def map(
        self, function: Callable[..., Any], per_chunk: Sequence[Any], *shared: Any
    ) -> list[Any]:
        """``per_chunk`` holds a tuple of arguments for each chunk, and ``shared`` follows it."""
        return [
            self.submit(function, *arguments, *shared, workers=[home])
            for arguments, home in zip(per_chunk, self.homes, strict=True)
        ]

    def total(self, parts: Sequence[Future]) -> Any:
        """Add up tuples: first on each worker, then across workers, a few at a time."""
        by_home: dict[str, list[Future]] = {}
        for part, home in zip(parts, self.homes, strict=True):
            by_home.setdefault(home, []).append(part)
        sums = [self._tree(local, workers=[home]) for home, local in by_home.items()]
        return self._await(self._tree(sums))

    def _tree(self, parts: list[Future], **options: Any) -> Future:
        while len(parts) > 1:
            groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
            parts = [self.submit(_add, *group, **options) for group in groups]
        return parts[0]

    def _await(self, future: Future) -> Any:
        """A task that is pinned to a lost worker would wait for ever."""
        while True:
            try:
                return future.result(_PATIENCE)
            except WaitTimeoutError:
                if not set(self.homes) <= set(self.client.nthreads()):
                    raise WorkerLostError("A worker has left the cluster.") from None
            except (CancelledError, KilledWorker) as error:
                raise WorkerLostError(str(error)) from error


def _add(*parts: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(values[1:], values[0]) for values in zip(*parts, strict=True))
