from .._utils.types import Array
from .workspace import Workspace

def run_sdca(
    work: Workspace,
    draws: Array,
    sq_norms: Array,
    step: float,
    intercept_steps: Array,
    threshold: float = 0,
    safeguard: float = 0,
    active_sq_norms: Array | None = None,
) -> float: ...
def extrapolate_centre(
    state: Array,
    pull: Array,
    previous: Array,
    scale: Array | None,
    old_step: float,
    step: float,
    l2: float,
    l1: float,
    momentum: float,
) -> tuple[float, float]: ...
def extrapolate_gradient(
    state: Array, pull: Array, previous: Array, scale: Array | None, momentum: float
) -> None: ...
