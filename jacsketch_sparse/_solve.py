"""Fit every output of a dataset under one penalty, and gather the result."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import numpy as np

from ._dataset import Dataset
from ._outcome import Footing, Outcome, Start, gather, make_record
from ._penalty import Strength
from ._progress import GapBar, counter
from ._result import FitResult, Tables
from ._settings import Settings
from ._task import Task
from ._threads import thread_map
from ._warning import warn_if_unconverged

Starts = Sequence[Start | Footing] | None


def solve(dataset: Dataset, strength: Strength, settings: Settings, starts: Starts) -> FitResult:
    result = solve_outputs(dataset, strength, settings, starts)[0]
    dataset.matrix.check_unchanged()
    return result


def solve_outputs(
    dataset: Dataset, strength: Strength, settings: Settings, starts: Starts
) -> tuple[FitResult, list[Outcome]]:
    began, count = time.perf_counter(), dataset.outputs.count

    def make_task(output: int) -> Task:
        return Task(dataset, output, strength, settings, starts[output] if starts else None)

    stopped = False
    if settings.callback is not None or (settings.progress and count == 1):
        with np.errstate(all="ignore"):
            tasks = [make_task(output) for output in range(count)]
        stopped = _run_in_step(tasks, settings, began)
        with np.errstate(all="ignore"):
            outcomes = [task.conclude() for task in tasks]
    else:
        outcomes = _run_separately(make_task, count, settings, began)
    outputs = dataset.outputs
    result = gather(outcomes, outputs.loss_name, outputs.classes, outputs.multilabel)
    tables = [(outcome.model.point.table, outcome.model.targets) for outcome in outcomes]
    result._tables, result._n_jobs = Tables(dataset.fingerprint, tables), dataset.n_jobs
    if not stopped:
        warn_if_unconverged(result, outcomes, settings)
    return result, outcomes


def _run_separately(
    make_task: Callable[[int], Task], count: int, settings: Settings, began: float
) -> list[Outcome]:
    """Run each output to its end, so that only ``n_jobs`` of them hold state at once."""

    def run(output: int) -> Outcome:
        with np.errstate(all="ignore"):
            task = make_task(output)
            while not task.finished:
                task.advance(began)
            tick()
            return task.conclude()

    with counter(count, "output", settings.progress) as tick:
        return thread_map(run, range(count), settings.n_jobs)


def _run_in_step(tasks: list[Task], settings: Settings, began: float) -> bool:
    """Advance all outputs an epoch at a time. Return whether the callback stopped them."""

    def advance(task: Task) -> None:
        with np.errstate(all="ignore"):
            task.advance(began, watched=settings.callback is not None)

    epoch = 0
    with GapBar(settings.tol, settings.max_epochs, settings.progress) as bar:
        while not all(task.finished for task in tasks):
            thread_map(advance, tasks, settings.n_jobs)
            epoch += 1
            record = make_record(epoch, [task.latest() for task in tasks])
            bar.show(record)
            if settings.callback is not None and settings.callback(record):
                return True
            if settings.callback is not None:
                tasks[0].dataset.matrix.check_unchanged()
    return False
