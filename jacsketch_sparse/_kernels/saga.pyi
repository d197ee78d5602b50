from .._utils.types import Array
from .workspace import Workspace

def run_smooth(
    work: Workspace,
    draws: Array,
    bounds: Array,
    gains: Array,
    step: float,
    intercept_step: float,
    l2: float,
    remember: bool,
) -> float: ...
def run_proximal(
    work: Workspace,
    draws: Array,
    bounds: Array,
    gains: Array,
    step: float,
    intercept_step: float,
    l2: float,
    l1: float,
) -> float: ...
