"""The entry point for a cluster."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from distributed import Client, Future, get_client

from .._losses import LOSSES, require_smooth
from .._objective.duality import Certificate
from .._objective.penalty import Penalty
from .._objective.problem import SolverState
from .._objective.rounding import relative_error
from .._result import FitResult
from .._solve import gather
from .._solvers.base import SolverResult
from .._solvers.earlier import Earlier
from .._solvers.options import SolverOptions, check_options
from .._utils import memory
from .._utils.arguments import check_choice, check_flag
from .._utils.progress import GapBar
from .._utils.types import Array, Record
from .._warning import warn_if_unconverged
from . import _shard
from ._chunks import Chunks
from ._cluster import Cluster, retry
from ._outputs import Output, plan_outputs
from ._run import Rounds
from ._solver import SubspaceNewton
from ._subspace import MAX_VECTORS


def fit_dask(
    X: Any,
    y: Any,
    *,
    client: Client | None = None,
    loss: str = "logistic",
    l2: float | None = None,
    l1: float = 0.0,
    fit_intercept: bool = True,
    sample_weight: Any = None,
    class_weight: Any = None,
    tol: float = 1e-6,
    max_epochs: int = 1000,
    warm_start: FitResult | None = None,
    random_state: Any = 0,
    callback: Callable[[Record], Any] | None = None,
    progress: bool = False,
) -> FitResult:
    """Fit a linear model on a Dask array of CSR row chunks, with the global duality gap.

    ``y`` and ``sample_weight`` are Dask arrays or series, chunked in any way, or local arrays.
    ``client`` defaults to the current one. The other arguments are those of ``fit_sparse``,
    except that ``l2`` must be positive, ``l1`` must be 0, an epoch is a round of communication,
    and ``random_state`` has no effect. Several outputs are fitted one after another.

    Parameters
    ----------
    X : Dask array of shape (n, d)
    y, sample_weight : Dask array or series, or array
    client : dask.distributed.Client, optional

    Returns
    -------
    FitResult

    Examples
    --------
    >>> with Client("scheduler-address") as client:  # doctest: +SKIP
    ...     fit = fit_dask(X, y, client=client)
    """
    options = check_options(
        tol=tol,
        max_epochs=max_epochs,
        random_state=random_state,
        callback=callback,
        progress=progress,
    )
    penalty = options.check_penalty(l2, l1)
    if penalty.l1 or not penalty.l2:
        raise ValueError(
            "fit_dask supports a positive l2 alone, without l1 or an elastic net. For those, use "
            "fit_sparse, on a memory-mapped matrix if it is large."
        )
    require_smooth(check_choice("loss", loss, LOSSES), "fit_dask needs")
    fit_intercept = check_flag("fit_intercept", fit_intercept)
    with Cluster(_check_client(client)) as cluster, np.errstate(all="ignore"):
        chunks = Chunks(cluster, X, y, sample_weight, loss)
        censuses = chunks.censuses
        outputs, classes = plan_outputs(censuses, loss, class_weight, fit_intercept)
        d, width = censuses[0].n_columns, outputs[0].loss.width
        starts = [SolverState(np.zeros((d, width)), o.constant * fit_intercept) for o in outputs]
        if warm_start is not None:
            earlier = Earlier(warm_start, len(outputs) * width, d, classes)
            for j, output in enumerate(outputs):
                lanes = np.arange(j * width, (j + 1) * width)
                coef, intercept = earlier.model(lanes, np.nan_to_num(output.constant))
                starts[j] = SolverState(coef, (intercept - output.offset) * fit_intercept)
        job = _Job(cluster, chunks, options, fit_intercept)
        results = [
            job.fit(output, penalty.for_weight(output.total_weight), start)
            for output, start in zip(outputs, starts, strict=True)
        ]
    result = gather(results, loss, classes, classes is not None and censuses[0].labels is None)
    if not job.stopped:
        warn_if_unconverged(result, results, options)
    return result


def _check_client(client: Any) -> Client:
    if client is None:
        try:
            client = get_client()
        except ValueError:
            raise ValueError(
                "fit_dask needs a cluster. Create a dask.distributed.Client first, or pass client=."
            ) from None
    if not isinstance(client, Client):
        raise TypeError(f"client must be a dask.distributed.Client, not {client!r}.")
    return client


class _Job:
    """Fits one output after another on the same chunks."""

    def __init__(
        self, cluster: Cluster, chunks: Chunks, options: SolverOptions, fit_intercept: bool
    ) -> None:
        self.cluster, self.chunks = cluster, chunks
        self.options, self.fit_intercept = options, fit_intercept
        self.began, self.stopped = time.perf_counter(), False
        self.used = self._find_used_columns()

    def fit(self, output: Output, penalty: Penalty, start: SolverState) -> SolverResult:
        loss, tol = output.loss, self.options.tol
        if self.fit_intercept and np.isinf(output.constant).any():  # a label that never varies
            point = SolverState(0 * start.coef, np.sign(output.constant) * loss.certain_margin)
            objective = float(loss.values(np.ones(1), np.abs(point.intercept)[None])[0])
            certificate = Certificate(objective, 0.0, relative_error(1) * objective)
            return SolverResult(point, None, penalty, certificate, True, [])
        columns = slice(None) if self.used is None else self.used
        first = SolverState(start.coef[columns], np.nan_to_num(start.intercept))
        memory.require(
            8 * (2 * MAX_VECTORS + 8) * first.coef.size,
            f"fit_dask's client, for a model of {first.coef.size:,} coefficients,",
            "Use fewer columns or classes.",
        )
        solver = SubspaceNewton(self.cluster, output, penalty.l2, self.fit_intercept, first)
        rounds = Rounds(solver, self.options, lambda: self._make_shards(output))
        with GapBar(tol, self.options.max_epochs, self.options.progress) as bar:
            point, certificate = rounds.run(self.began, lambda record: self._watch(record, bar))
        coef = np.zeros(start.coef.shape)
        coef[columns] = point.coef
        converged = tol > 0 and certificate.error <= tol
        model = SolverState(coef, point.intercept + output.offset)
        return SolverResult(
            model, None, penalty, certificate, converged, rounds.history, ("subspace-newton",)
        )

    def _watch(self, record: Record, bar: GapBar) -> bool:
        callback = self.options.callback
        bar.show(record)
        self.stopped = self.stopped or (callback is not None and bool(callback(dict(record))))
        return self.stopped

    def _find_used_columns(self) -> Array | None:
        """Return them, if leaving the others out at least halves the vectors that travel."""

        def find() -> Array:
            chunks = [(chunk,) for chunk in self.chunks.locate()]
            return self.cluster.total(self.cluster.map(_shard.mark_columns, chunks))[0]

        used = retry(find)
        return np.flatnonzero(used) if 0 < 2 * used.sum() < len(used) < 2**31 else None

    def _make_shards(self, output: Output) -> list[Future]:
        chunks = [(chunk,) for chunk in self.chunks.locate()]
        used = None if self.used is None else self.cluster.broadcast(self.used)
        return self.cluster.map(_shard.make_shard, chunks, output, used)
