from .._utils.types import Array

class Hessian:
    sums: Array
    def __init__(
        self,
        rows: Array,
        values: Array,
        starts: Array,
        stops: Array,
        lanes: Array,
        sizes: Array,
        cells: Array,
        curvature: Array,
        roots: Array,
        shares: Array | None,
    ) -> None: ...
    def sweep(
        self, order: Array, model: Array, total: float, x: Array, residual: Array, shared: Array
    ) -> tuple[float, int]: ...

def add_columns(
    rows: Array,
    values: Array,
    starts: Array,
    stops: Array,
    lanes: Array,
    moves: Array,
    margins: Array,
) -> None: ...
def extrapolate(current: Array, previous: Array, momentum: float) -> None: ...
