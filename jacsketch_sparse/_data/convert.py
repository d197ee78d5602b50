"""Convert any matrix-like ``X`` to the three CSR arrays, copying only when that is needed."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.csr import Csr
from .._utils.types import Array

_TEXT_ADVICE = (
    "X holds strings, not numbers. Turn the texts into a matrix first, for example with "
    "scikit-learn's TfidfVectorizer."
)


def to_csr(X: Any) -> Csr:
    """Return arrays whose offsets are valid. The column indices are still to be checked."""
    if not sparse.issparse(X):
        X = _from_frame(X) if is_sparse(X) else sparse.csr_array(as_floats(to_dense(X)))
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, but its shape is {X.shape}.")
    if X.format != "csr":
        X = _from_other_format(X)
    data, indices, indptr = _checked_arrays(X, X.shape[0])
    if indices.dtype not in (np.int32, np.int64):
        indices = indices.astype(np.int64)
    return Csr(as_floats(data), np.require(indices, requirements=("C", "A")), indptr, X.shape[1])


def is_sparse(X: Any) -> bool:
    """Tell whether X is a sparse matrix, or a pandas frame with a sparse column."""
    is_frame = hasattr(X, "iloc") and X.ndim == 2
    return any(hasattr(t, "fill_value") for t in X.dtypes) if is_frame else sparse.issparse(X)


def column_names(X: Any) -> Array | None:
    """Return a frame's column names, if they are all strings."""
    names = list(getattr(X, "columns", ()))
    return np.array(names, object) if names and all(isinstance(n, str) for n in names) else None


def check_names(X: Any, expected: Array | None) -> None:
    """Refuse a frame whose columns are not those of the fit. Input without names passes."""
    names = None if expected is None else column_names(X)
    if names is None or expected is None:
        return
    count = min(len(names), len(expected))
    if (differ := names[:count] != expected[:count]).any():
        j = differ.argmax()
        raise ValueError(
            f"Column {j} of X is named {names[j]!r}, but the model was fitted with "
            f"{expected[j]!r} there. Order the frame's columns as its feature_names."
        )


def owner(array: Any) -> Any:
    """Return what owns an array's memory, or None if NumPy does."""
    while isinstance(array, np.ndarray):
        array = array.base
    return array


def is_mapped(array: Array) -> bool:
    """Tell whether an array is a view of a file."""
    return isinstance(owner(array), mmap.mmap)


def corrupt(cause: str) -> ValueError:
    return ValueError(f"X is a corrupt sparse matrix: {cause}.")


def as_floats(values: Array, requirements: Any = "CA") -> Array:
    kind = values.dtype.kind
    if kind == "c":
        raise TypeError("X holds complex values, but only real ones are supported.")
    if kind in "US" or (kind == "O" and any(isinstance(v, str | bytes) for v in values.flat)):
        raise TypeError(_TEXT_ADVICE)
    if kind not in "biufO":
        raise TypeError(f"X must hold real numbers, not {values.dtype}.")
    single = kind != "O" and np.can_cast(values.dtype, np.float32)
    try:
        with np.errstate(over="ignore"):
            return np.require(values, np.float32 if single else np.float64, requirements)
    except (TypeError, ValueError) as error:
        raise TypeError(f"X must hold real numbers, with none missing: {error}") from error


def to_dense(X: Any) -> Array:
    """Return a 2-D array of numbers, which is X itself if it is one."""
    if hasattr(X, "iloc") and X.ndim == 2 and X.isna().any().any():
        X = X.to_numpy(na_value=np.nan)
    if isinstance(X, str) or (isinstance(X, list | tuple) and X and isinstance(X[0], str)):
        raise TypeError(_TEXT_ADVICE)
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Fill them in first.")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"X must have rows of equal length: {error}") from error
    if array.ndim == 0:
        raise TypeError(f"X must be a matrix, not {type(X).__name__}.")
    array = array if array.dtype.kind in "biuf" else as_floats(array)
    if array.ndim != 2:
        raise ValueError(
            f"X must have two dimensions, but its shape is {array.shape}. "
            "Use X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one row."
        )
    return array


def _from_frame(frame: Any) -> Any:
    """Convert a pandas frame by columns, so that it stays sparse."""
    rows, values = [], []
    for j in range(frame.shape[1]):
        series = frame.iloc[:, j]  # under pandas 2, items() would cache every column on the frame
        column = series.array
        if getattr(series.dtype, "fill_value", None) == 0:
            rows.append(column.sp_index.to_int_index().indices)
            values.append(as_floats(column.sp_values))
        else:
            dense = as_floats(np.asarray(column))
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    indptr = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), indptr), frame.shape)


def _from_other_format(X: Any) -> Any:
    """Convert through SciPy, whose own loops trust the indices, after checking those."""
    if X.format == "csc":
        data, rows, indptr = _checked_arrays(X, X.shape[1])
        check_range(rows, X.shape[0], "row")
        return sparse.csc_array((as_floats(data), rows.astype(np.int64), indptr), X.shape).tocsr()
    if X.format == "bsr":
        _checked_offsets(X.indptr, X.shape[0] // X.blocksize[0], min(len(X.indices), len(X.data)))
    if X.format == "lil" and list(map(len, X.rows)) != list(map(len, X.data)):
        raise corrupt("its rows and data differ in length")
    X = X.tocoo()
    if not len(X.row) == len(X.col) == len(X.data):
        raise corrupt("its coordinates and data differ in length")
    check_range(X.row, X.shape[0], "row")
    check_range(X.col, X.shape[1], "column")
    return sparse.coo_array((as_floats(X.data), (X.row, X.col)), X.shape).tocsr()


def _checked_arrays(X: Any, n_lines: int) -> tuple[Array, Array, Array]:
    data, indices = np.asarray(X.data), np.asarray(X.indices)
    if data.ndim != 1 or indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise corrupt("data and indices must be flat arrays, and indices must hold integers")
    indptr = _checked_offsets(X.indptr, n_lines, min(len(data), len(indices)))
    return data[: indptr[-1]], indices[: indptr[-1]], indptr


def _checked_offsets(indptr: Any, n_lines: int, n_stored: int) -> Array:
    indptr = np.asarray(indptr)
    if indptr.shape != (n_lines + 1,) or indptr.dtype.kind not in "iu":
        raise corrupt(f"indptr must hold {n_lines + 1} integers")
    indptr = np.require(indptr, np.int64, ("C", "A"))
    if indptr[0] != 0:
        raise corrupt(f"indptr starts at {indptr[0]}, not at 0")
    falls = indptr[1:] < indptr[:-1]
    if falls.any():
        raise corrupt(f"indptr decreases after position {falls.argmax()}")
    if indptr[-1] > n_stored:
        raise corrupt(f"indptr ends at {indptr[-1]}, past the {n_stored} stored entries")
    return indptr


def check_range(indices: Array, size: int, axis: str) -> None:
    indices = indices if indices.dtype.kind in "iu" else indices.astype(np.int64)
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))  # negative ones become huge
    if len(indices) and not int(unsigned.max()) < min(size, np.iinfo(indices.dtype).max + 1):
        raise corrupt(f"a {axis} index lies outside 0 to {size - 1}")
