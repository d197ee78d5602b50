"""Baselines for L2-penalised logistic regression. Each yields (epochs so far, iterate)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from jacsketch_sparse._data.convert import to_csr
from jacsketch_sparse._kernels.csr import ColumnState
from jacsketch_sparse._kernels.saga import run_smooth
from jacsketch_sparse._kernels.workspace import Workspace
from jacsketch_sparse._losses import Logistic

_Iterates = Iterator[tuple[int, np.ndarray]]
_BATCH, _DIRECTIONS = 100, 5


def gradient_descent(X: Any, y: np.ndarray, l2: float, step: float, epochs: int) -> _Iterates:
    x = np.zeros(X.shape[1])
    for epoch in range(1, epochs + 1):
        x = x - step * (X.T @ _derivatives(X, y, x) / len(y) + l2 * x)
        yield epoch, x


def svrg(X: Any, y: np.ndarray, l2: float, step: float, epochs: int) -> _Iterates:
    """Johnson and Zhang's SVRG, with a snapshot before each pass over the shuffled rows.

    It borrows the SAGA kernel, so that the times compare. With the snapshot's derivatives as the
    table, a pass that meets each row once never reads an entry that it has refreshed. Row weights
    near zero, and gains to match, keep the running mean at the snapshot's gradient.
    """
    n, rng, state = len(y), np.random.default_rng(0), np.zeros((X.shape[1], 2))
    lanes, weights, bounds = ColumnState(to_csr(X), state), np.full(n, 1e-100), np.arange(n + 1)
    for epoch in range(2, epochs + 1, 2):
        table = _derivatives(X, y, state[:, 0])
        state[:, 1] = X.T @ table / n
        arrays = y, weights, table[:, None], np.zeros(1), np.zeros(n, np.float32)
        workspace = Workspace(lanes, Logistic.code, *arrays)
        run_smooth(workspace, rng.permutation(n), bounds, 1 / weights, step, 0, l2, True)
        yield epoch, state[:, 0].copy()


def action_matching(X: Any, y: np.ndarray, l2: float, step: float, epochs: int) -> _Iterates:
    """AMprev (Gower, Le Roux and Bach, 2018), in NumPy on batches of 100 dense rows.

    It is SVRG whose control variate also tracks H_B (x − snapshot), with the Hessian H_B of the
    batch B matched only on the span S of the last pass's mean directions.
    """
    A, rng, (n, d) = X.toarray(), np.random.default_rng(0), X.shape
    x, S = np.zeros(d), np.zeros((d, _DIRECTIONS))
    for epoch in range(2, epochs + 1, 2):
        snapshot, table = x, _derivatives(A, y, x)
        gradient, curvatures = A.T @ table / n + l2 * x, np.abs(table) * (1 - np.abs(table))
        HS = A.T @ (curvatures[:, None] * (A @ S)) / n + l2 * S
        if not np.isfinite(S.T @ HS).all():
            return
        values, vectors = np.linalg.eigh(S.T @ HS)
        kept = values > 1e-10 * values[-1]
        S, HS = (M @ (vectors[:, kept] / np.sqrt(values[kept])) for M in (S, HS))  # now SᵀHS = I
        batches, moves = np.array_split(rng.permutation(n), n // _BATCH), np.zeros((d, _DIRECTIONS))
        for t, rows in enumerate(batches):
            B, delta = A[rows], x - snapshot
            inside, H_B_S = HS.T @ delta, B.T @ (curvatures[rows, None] * (B @ S)) / len(B) + l2 * S
            tracked = HS @ (H_B_S.T @ (delta - S @ inside)) + (H_B_S - HS) @ inside
            change = B.T @ (_derivatives(B, y[rows], x) - table[rows]) / len(B) + l2 * delta
            direction = gradient + change - tracked
            x = x - step * direction
            moves[:, t * _DIRECTIONS // len(batches)] += direction
        S = moves
        yield epoch, x


def _derivatives(X: Any, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return -y * special.expit(-y * (X @ x))
