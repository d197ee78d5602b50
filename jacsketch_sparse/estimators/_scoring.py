"""The scorer of a cross-validation, and the metadata that goes to it and to the splitter."""

from __future__ import annotations

import copy
from inspect import signature
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._utils.types import Array


def make_scorer(scoring: Any) -> Any:
    """A scorer given by name gets the weights. One given as an object makes its own requests."""
    scorer = get_scorer("accuracy" if scoring is None else scoring)
    if not callable(scorer):
        raise TypeError(f"scoring must be None, a name or a callable, not {scoring!r}.")
    if not callable(scoring):
        with config_context(enable_metadata_routing=True):
            scorer.set_score_request(sample_weight=True)
    return scorer


def with_labels(scorer: Any, classes: Array) -> Any:
    """Tell a metric of probabilities which classes they are of: a fold may not hold them all."""
    metric, given = getattr(scorer, "_score_func", None), getattr(scorer, "_kwargs", {})
    of_labels = getattr(scorer, "_response_method", "predict") == "predict"
    if metric is None or of_labels or "labels" not in signature(metric).parameters:
        return scorer
    scorer = copy.copy(scorer)
    scorer._kwargs = {"labels": classes} | given
    return scorer


def make_router(estimator: Any) -> Any:
    to_scorer = (
        MethodMapping().add(caller="fit", callee="score").add(caller="score", callee="score")
    )
    to_splitter = MethodMapping().add(caller="fit", callee="split")
    return (
        MetadataRouter(owner=type(estimator).__name__)
        .add_self_request(estimator)
        .add(splitter=estimator.cv, method_mapping=to_splitter)
        .add(scorer=make_scorer(estimator.scoring), method_mapping=to_scorer)
    )


def route(
    estimator: Any, method: str, sample_weight: Any, params: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keyword arguments for the splitter, and those for the scorer."""
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    if get_config()["enable_metadata_routing"]:
        routed = process_routing(estimator, method, **weights, **params)
        return routed.splitter.get("split", {}), routed.scorer.score
    if params:
        raise ValueError(
            f"Passing {sorted(params)} to {method} is only supported if "
            "enable_metadata_routing=True. See sklearn.set_config."
        )
    accepted = signature(make_scorer(estimator.scoring)).parameters.values()
    takes_weights = any(p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in accepted)
    return {}, weights if takes_weights else {}


def for_rows(params: dict[str, Any], rows: Array, n_rows: int) -> dict[str, Any]:
    """Take some rows of each argument that has one entry per row."""
    taken = dict(params)
    for name, value in params.items():
        if np.asarray(value).shape[:1] == (n_rows,):
            taken[name] = np.asarray(value)[rows]
    return taken
