"""What the rounds need of a solver on the cluster."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from distributed import Future

from .._objective.penalty import Penalty
from .._utils.types import Array
from ._cluster import Cluster
from ._outputs import Output


@dataclass
class State:
    """One output, as the client knows it."""

    output: Output
    penalty: Penalty
    coef: Array  # on the solver's ``columns``
    intercept: Array
    objective: float = math.inf
    estimate: float = math.inf  # of the relative gap
    flow: Array = field(default_factory=lambda: np.empty(0))  # see ``Slopes``


class ClusterSolver(ABC):
    """Advances several outputs together, so that they share passes and exchanges."""

    name: str
    columns: Array | None = None  # outside of which the models are zero, if there are such

    def __init__(self, cluster: Cluster, states: list[State], fit_intercept: bool) -> None:
        self.cluster, self.states, self.fit_intercept = cluster, states, fit_intercept
        self.loss, self.rounds = states[0].output.loss, 0
        self.forget()

    def forget(self) -> None:
        """Drop all that the workers hold. The models stay."""
        self.shards: list[Future] = []

    @abstractmethod
    def run_round(self, goal: float) -> None:
        """Improve the states whose estimate is not below ``goal``."""
