"""A fitted model. Pickles name this module and its two classes, so those names must stay."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._io.model_file import read_model, write_model
from ._plot import plot_convergence
from ._predict import decide, map_scores, probabilities
from ._utils.types import Array, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tables(NamedTuple):
    """What a warm start may reuse: each output's table, and the targets it was built for."""

    fingerprint: tuple[float, ...]  # of the matrix
    per_output: list[tuple[Array | None, Array | None]]
    epochs_done: int = 0  # by unfinished fits, each started from the one before
    last_points: tuple[
        Any, ...
    ] = ()  # each output's coef, intercept and table, past its best model
    model_digest: int = 0  # of the model that those came with


@dataclass(eq=False, repr=False, kw_only=True)
class FitResult:
    """A linear model, with the proof of how close to optimal it is.

    Attributes
    ----------
    coef, intercept
        Shape (d,) and a float for one output; (k, d) and (k,) otherwise.
    classes
        The sorted labels; the column numbers of a label matrix; None for regression.
    objective, gap
        The objective at this model, and an upper bound on ``objective − optimum``, which is NaN
        without a penalty. Independent outputs add up.
    converged, n_epochs
        Whether ``tol`` was shown to be met, and after how many epochs.
    history
        One dict per epoch: ``epoch``, ``seconds``, ``estimate`` (of the relative gap), and
        ``objective`` and ``gap``, which are NaN where no certificate was computed.
    loss, l2, l1, multilabel
        The problem that was solved. A penalty has one entry per label if the labels' differ, as
        when it is 1 / Σw and ``class_weight`` gives each label its own Σw.
    info
        A dict. ``"solver"`` names what ran, such as ``"sdca"``, ``"sdca+newton"`` or ``"saga"``.
    """

    coef: Array
    intercept: float | Array
    classes: Array | None
    objective: float
    gap: float
    converged: bool
    n_epochs: int
    history: list[Record]
    loss: str
    l2: float | Array
    l1: float | Array
    multilabel: bool
    info: dict[str, Any] = field(default_factory=dict)
    _tables: Tables | None = field(default=None)
    _n_jobs: int = 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"info": {}} | state)  # older pickles have none

    def __repr__(self) -> str:
        coef = np.atleast_2d(self.coef)
        outputs = f"{len(coef)} targets, " if len(coef) > 1 else ""
        if self.classes is not None:
            outputs = f"{len(self.classes)} {'labels' if self.multilabel else 'classes'}, "
        proof = "no gap without a penalty" if math.isnan(self.gap) else f"gap {self.gap:.1e}"
        return (
            f"<FitResult: {self.loss} loss, {outputs}{np.count_nonzero(coef):,} of {coef.size:,} "
            f"coefficients nonzero, l2={_span(self.l2)}, l1={_span(self.l1)}\n"
            f" {'converged in' if self.converged else 'NOT converged after'} {self.n_epochs} "
            f"epoch{'s' * (self.n_epochs != 1)}: objective {self.objective:.8g}, {proof}>"
        )

    def decision_function(self, X: Any) -> Array:
        """Return the margins ``X @ coef.T + intercept``: shape (n,) for one output, else (n, k)."""
        return map_scores(X, self.coef, self.intercept, self._n_jobs)

    def predict(self, X: Any) -> Array:
        """Return labels as they were given, a 0/1 matrix of labels, or real values."""
        reduce = partial(decide, classes=self.classes, multilabel=self.multilabel)
        return map_scores(X, self.coef, self.intercept, self._n_jobs, reduce)

    def predict_proba(self, X: Any) -> Array:
        """Return one column of probabilities per class, or per label."""
        if self.loss != "logistic":
            raise ValueError(
                f"predict_proba needs loss='logistic', but this model has loss={self.loss!r}. "
                "Use decision_function."
            )
        reduce = partial(probabilities, multilabel=self.multilabel)
        return map_scores(X, self.coef, self.intercept, self._n_jobs, reduce)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly ``path``, atomically. ``load`` reads it back."""
        write_model(vars(self), path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the relative gap against the epoch, and return the axes. Needs the plot extra."""
        return plot_convergence(self.history, self.objective, self.gap, self.converged, ax)


def load(path: str | os.PathLike[str]) -> FitResult:
    """Read a model that ``FitResult.save`` wrote. Nothing in the file is ever run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    FitResult

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign or from a newer release.

    Examples
    --------
    >>> from jacsketch_sparse import fit_sparse
    >>> fit_sparse([[1.0], [-1.0]], ["yes", "no"]).save("model.jacsketch")
    >>> load("model.jacsketch").classes.tolist()
    ['no', 'yes']
    """
    return FitResult(**read_model(path))


def _span(penalty: float | Array) -> str:
    return (
        f"{np.min(penalty):.3g} to {np.max(penalty):.3g}" if np.ndim(penalty) else f"{penalty:.3g}"
    )
