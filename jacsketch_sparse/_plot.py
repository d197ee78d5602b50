"""Plots of a fit and of a path. matplotlib is imported when one is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._extras import needs_extra
from ._input.options import check_count
from ._result import FitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _DRAWN = 10, 200  # lines in a path plot


def plot_convergence(result: FitResult, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    epochs, estimates, gaps, objectives = (
        np.array([record[key] for record in result.history])
        for key in ("epoch", "estimate", "gap", "objective")
    )
    if not result.history:
        epochs, estimates, gaps, objectives = np.array(
            [[0], [np.nan], [result.gap], [result.objective]]
        )
    unpenalised = math.isnan(result.gap)
    with np.errstate(all="ignore"):
        certified = gaps / objectives
    for values, style, label in ((estimates, ":", "estimated"), (certified, "o-", "certified")):
        shown = np.isfinite(values) & (values > 0)
        if shown.any():
            color = ax.lines[-1].get_color() if style == "o-" and ax.lines else None
            ax.semilogy(epochs[shown], values[shown], style, color=color, label=label)
    ax.set_xlabel("epoch")
    ax.set_ylabel("relative gradient" if unpenalised else "duality gap / objective")
    ax.set_title(f"{'Converged' if result.converged else 'Not converged'} at epoch {epochs[-1]:g}")
    ax.locator_params(axis="x", integer=True)
    if ax.lines:
        ax.legend()
    return ax


def plot_path(
    results: Sequence[FitResult],
    *,
    feature_names: Any = None,
    output: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw coefficients against the penalty for what ``fit_path`` returned. Needs the plot extra.

    The 200 coefficients that grow largest are drawn, and the first ten are named. ``output``
    picks the class, label or target.
    """
    if not isinstance(results, Sequence) or not all(isinstance(r, FitResult) for r in results):
        raise TypeError("results must be the list of FitResults that fit_path returns.")
    if not results or len({result.coef.shape for result in results}) > 1:
        raise ValueError("results must hold one or more fits, all of the same shape.")
    check_count("output", output, least=0, most=len(np.atleast_2d(results[0].coef)) - 1)

    def penalty(result: FitResult, name: str) -> float:
        value = getattr(result, name)
        return float(value[output] if np.ndim(value) else value)

    varying = "l1" if len({penalty(result, "l1") for result in results}) > 1 else "l2"
    results = sorted(results, key=lambda result: penalty(result, varying))
    penalties = [penalty(result, varying) for result in results]
    coefs = np.array([np.atleast_2d(result.coef)[output] for result in results])
    if feature_names is not None and len(feature_names) != coefs.shape[1]:
        raise ValueError(f"feature_names has {len(feature_names)} of {coefs.shape[1]} names.")

    ax = _axes(ax)
    for rank, column in enumerate(np.argsort(-np.abs(coefs).max(axis=0))[:_DRAWN]):
        if rank < _NAMED:
            name = f"column {column}" if feature_names is None else str(feature_names[column])
            ax.plot(penalties, coefs[:, column], label=name.replace("$", r"\$"), zorder=3)
        else:
            ax.plot(penalties, coefs[:, column], color="0.8", linewidth=0.6)
    ax.set_xscale("log" if penalties[0] > 0 else "linear")
    ax.xaxis.set_inverted(True)
    ax.set(xlabel=f"{varying} (strongest first)", ylabel="coefficient")
    ax.legend(loc="upper left", fontsize="small", ncols=2)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    with needs_extra("plot", "Plotting"):
        from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
