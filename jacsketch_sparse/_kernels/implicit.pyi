from .._utils.types import Array
from .workspace import Workspace

def run_point_saga(
    work: Workspace,
    draws: Array,
    importance_weight: Array,
    sq_norms: Array,
    step: float,
    intercept_step: float,
    l2: float,
) -> float: ...
def run_sdca(
    work: Workspace,
    draws: Array,
    sq_norms: Array,
    prox_step: float,
    intercept_prox_step: float,
    threshold: float = 0,
    safeguard: float = 0,
    active_sq_norms: Array | None = None,
) -> float: ...
