"""Run independent jobs on threads. The kernels release the GIL."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_callers_gone: ContextVar[tuple[threading.Event, ...]] = ContextVar("callers_gone", default=())


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def thread_map(
    function: Callable[[Item], Value], items: Iterable[Item], n_jobs: int
) -> list[Value]:
    """Return ``function`` of each item, in order. Ctrl-C does not wait for running jobs.

    The caller takes whatever no other thread has begun, so a slow one holds little up.
    """
    items = list(items)
    if n_jobs == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool, gone = ThreadPoolExecutor(min(n_jobs, len(items)) - 1), threading.Event()
    token = _callers_gone.set((*_callers_gone.get(), gone))
    try:
        jobs = [pool.submit(copy_context().run, function, item) for item in items[1:]]
        own = {0: function(items[0])}
        for index, job in enumerate(jobs, 1):
            if job.cancel():
                own[index] = function(items[index])
            elif job.done():
                job.result()  # an error ends the map early
        return [own[i] if i in own else jobs[i - 1].result() for i in range(len(items))]
    finally:
        gone.set()
        _callers_gone.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """End a long job whose caller has been interrupted, or has failed."""
    if any(gone.is_set() for gone in _callers_gone.get()):
        raise InterruptedError
