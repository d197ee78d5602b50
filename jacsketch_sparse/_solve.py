"""Fit every output of a dataset under one penalty, and gather the result."""

from __future__ import annotations

import math
import time

import numpy as np

from ._data.dataset import Dataset
from ._losses import require_smooth
from ._objective.penalty import Penalty
from ._objective.problem import Problem
from ._result import FitResult
from ._solvers.base import SolverResult
from ._solvers.driver import Driver
from ._solvers.history import add_records
from ._solvers.options import SolverOptions
from ._solvers.warm_start import Starts, remember
from ._utils.progress import GapBar, counter
from ._utils.threads import thread_map
from ._utils.types import Array
from ._warning import ConvergenceWarning, warn_if_unconverged


def solve(
    dataset: Dataset,
    penalty: Penalty,
    options: SolverOptions,
    starts: Starts | None = None,
    warning: type[ConvergenceWarning] = ConvergenceWarning,
) -> tuple[FitResult, list[SolverResult]]:
    """Run a ``Driver`` for each output. Return the whole result, and each output's."""
    began, outputs = time.perf_counter(), dataset.outputs
    if penalty.l1 or not penalty.l2:
        require_smooth(outputs.loss_name, "An L1 penalty, or none, needs")

    def start(output: int) -> Driver:
        problem = Problem.of(dataset, output, penalty)
        warm = starts(output, problem) if starts and not problem.has_one_class else None
        return Driver(problem, options, warm, began)

    def run_to_end(output: int) -> SolverResult:  # so that only n_jobs outputs hold state at once
        with np.errstate(all="ignore"):
            driver = start(output)
            while not driver.finished:
                driver.run_epoch()
            tick()
            return driver.conclude(dataset)

    stopped = False
    if options.callback is None and not (options.progress and outputs.count == 1):
        with counter(outputs.count, "output", options.progress) as tick:
            results = thread_map(run_to_end, range(outputs.count), options.n_jobs)
    else:
        with np.errstate(all="ignore"):
            drivers = [start(output) for output in range(outputs.count)]
        stopped = _run_in_step(drivers, dataset, options)
        with np.errstate(all="ignore"):
            results = [driver.conclude(dataset) for driver in drivers]
    if not options.keep_state:  # a path checks once, at its end
        dataset.guard.check()
    fit = gather(results, outputs.loss_name, outputs.classes, outputs.multilabel)
    fit._tables, fit._n_jobs = remember(fit, results, dataset), dataset.n_jobs
    if not stopped:
        warn_if_unconverged(fit, results, options, warning, dataset.solver_matrix)
    return fit, results


def _run_in_step(drivers: list[Driver], dataset: Dataset, options: SolverOptions) -> bool:
    """Advance all outputs an epoch at a time. Return whether the callback stopped them."""

    def advance(driver: Driver) -> None:
        with np.errstate(all="ignore"):
            driver.run_epoch()

    with GapBar(options.tol, options.max_epochs, options.progress) as bar:
        while running := [driver for driver in drivers if not driver.finished]:
            thread_map(advance, running, options.n_jobs)
            record = add_records(running[0].epoch, drivers)
            bar.show(record)
            if options.callback is not None:
                stop = options.callback(record)
                dataset.guard.check()
                if stop:
                    return True
    return False


def gather(
    results: list[SolverResult], loss: str, classes: Array | None, multilabel: bool
) -> FitResult:
    """Stack the outputs' models, and add up their objectives and gaps."""
    models = [result.model for result in results]
    coef = models[0].coef.T if len(models) == 1 else np.vstack([model.coef.T for model in models])
    intercept = np.concatenate([model.intercept for model in models])
    n_epochs = max(len(result.history) for result in results)
    solvers = dict.fromkeys(name for result in results for name in result.solvers)
    return FitResult(
        coef=coef[0] if len(coef) == 1 else coef,
        intercept=float(intercept[0]) if len(coef) == 1 else intercept,
        classes=None if classes is None else classes.copy(),
        objective=math.fsum(result.certificate.objective for result in results),
        gap=math.fsum(result.certificate.gap for result in results),
        converged=all(result.converged for result in results),
        n_epochs=n_epochs,
        history=[add_records(epoch, results) for epoch in range(1, n_epochs + 1)],
        loss=loss,
        l2=_one_or_each([result.penalty.l2 for result in results]),
        l1=_one_or_each([result.penalty.l1 for result in results]),
        multilabel=multilabel,
        info={"solver": "+".join(solvers) or "none"},
    )


def _one_or_each(values: list[float]) -> float | Array:
    return values[0] if len(set(values)) == 1 else np.array(values)
