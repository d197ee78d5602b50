from .._utils.types import Array

def column_squares(
    data: Array, indices: Array, indptr: Array, weights: Array, out: Array
) -> None: ...
def row_squares(data: Array, indices: Array, indptr: Array, weights: Array, out: Array) -> None: ...
def relabel(indices: Array, position: Array, out: Array) -> None: ...
def select(
    data: Array,
    indices: Array,
    indptr: Array,
    position: Array,
    new_data: Array,
    new_indices: Array,
    new_indptr: Array,
) -> None: ...
def count_selected(indices: Array, position: Array) -> int: ...
