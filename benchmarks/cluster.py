"""fit_dask on eight chunks against L-BFGS on their summed gradients, with an intercept."""

from __future__ import annotations

import time
from typing import Any
from unittest.mock import patch

import dask.array
import numpy as np
from distributed import Client
from scipy import optimize, special

from jacsketch_sparse.distributed import fit_dask
from jacsketch_sparse.distributed._cluster import Cluster
from tests.support.cluster import start_cluster

from . import report
from .cases import CASES, Case
from .referee import TARGET

_CHUNKS, _MAX_ROUNDS = 8, 1000


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--suite", nargs="+", default=["binary"], choices=["binary", "multinomial"])
    parser.add_argument("--case", default="", help="run only cases whose name contains this")
    arguments = parser.parse_args()
    cases = [c for c in CASES if c.suite in arguments.suite and arguments.case in c.name]
    header = ["Case", "L-BFGS rounds", "Our rounds", "To a certificate", "Small exchanges"]
    header += ["MB per round", "One worker, s", "Two workers, s"]
    with (
        start_cluster(1, memory_limit=0) as one,
        start_cluster(2, memory_limit=0) as two,
        Client(one) as first,
        Client(two) as second,
    ):
        loaded = report.loaded(cases, arguments.data)
        report.print_table(header, (_measure([first, second], *each) for each in loaded))


def _measure(clients: list[Client], case: Case, X: Any, y: np.ndarray) -> list[Any]:
    goal = case.fit(X, y, tol=1e-10).objective * (1 + TARGET)
    seconds = []
    for client in clients:
        fit, took, traffic = _fit(client, case, X, y)
        seconds.append(f"{took:.1f}")
    rounds = next(record["epoch"] for record in fit.history if record["objective"] <= goal)
    small = sum(name == "total" for name, _ in traffic) - fit.n_epochs
    megabytes = f"{sum(size for _, size in traffic) / fit.n_epochs / 1e6:.3g}"
    baseline = _rounds_of_lbfgs(case, X, y, goal)
    return [case.name, baseline, rounds, fit.n_epochs, small, megabytes, *seconds]


def _fit(client: Client, case: Case, X: Any, y: np.ndarray) -> tuple[Any, float, list[Any]]:
    """Return the fit, its seconds, and the bytes of each message to or from the client."""
    parts = [X[rows] for rows in np.array_split(np.arange(len(y)), _CHUNKS)]
    blocks = [
        dask.array.from_delayed(future, part.shape, X.dtype, X[:0, :0])
        for future, part in zip(client.scatter(parts, hash=False), parts, strict=True)
    ]
    chunks, traffic = client.persist(dask.array.concatenate(blocks)), []
    broadcast, total = Cluster.broadcast, Cluster.total

    def counted_broadcast(cluster: Cluster, value: np.ndarray) -> Any:
        traffic.append(("broadcast", value.nbytes))
        return broadcast(cluster, value)

    def counted_total(cluster: Cluster, parts: Any) -> Any:
        sums = total(cluster, parts)
        traffic.append(("total", sum(np.asarray(part).nbytes for part in sums)))
        return sums

    with patch.multiple(Cluster, broadcast=counted_broadcast, total=counted_total):
        began = time.perf_counter()
        fit = fit_dask(chunks, y, client=client, **case.penalties(len(y)))
    return fit, time.perf_counter() - began, traffic


def _rounds_of_lbfgs(case: Case, X: Any, y: np.ndarray, goal: float) -> str:
    """Count the gradients that SciPy's L-BFGS needs. How the sum is chunked changes nothing."""
    members = y[:, None] == (1 if case.positive else np.unique(y))
    l2, rounds = case.penalties(len(y))["l2"], 0

    def evaluate(flat: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal rounds
        rounds += 1
        x = flat.reshape(-1, members.shape[1])
        objective, z = case.objective(X, y, x[:-1].T, x[-1]), X @ x[:-1] + x[-1]
        if objective <= goal or rounds == _MAX_ROUNDS:
            raise StopIteration
        errors = ((special.expit(z) if case.positive else special.softmax(z, 1)) - members) / len(y)
        return objective, np.append(X.T @ errors + l2 * x[:-1], errors.sum(axis=0))

    start = np.zeros((X.shape[1] + 1) * members.shape[1])
    try:
        optimize.minimize(evaluate, start, jac=True, method="L-BFGS-B", tol=0)
    except StopIteration:
        return f"{'>' * (rounds == _MAX_ROUNDS)}{rounds}"
    return f">{rounds}"


if __name__ == "__main__":
    main()
