"""Check ``y``: class labels, a 0/1 matrix of labels, or real targets."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .convert import to_csr
from .matrix import Matrix
from .validation import check_training_matrix


def as_target_array(y: Any, n_rows: int) -> Any:
    """Return a 1-D array, a 2-D array of two or more columns, or a CSC matrix of as many."""
    if y is None:
        raise TypeError("y is None, but a fit needs one target per row of X.")
    if np.ma.is_masked(y):
        raise ValueError("y has masked, and so missing, values.")
    if sparse.issparse(y):
        y = _checked_sparse(y).to_scipy().tocsc() if y.ndim == 2 else y.toarray()
        if y.ndim == 2 and y.shape[1] == 1:
            y = y.toarray()
    else:
        y = as_exact_array(y)
    if y.ndim not in (1, 2) or 0 in y.shape[1:]:
        raise ValueError(f"y must be a vector or a matrix, but its shape is {y.shape}.")
    if y.shape[0] != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has length {y.shape[0]}.")
    if y.dtype.kind == "c":
        raise TypeError("y holds complex values, but only real ones are supported.")
    return y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y


def check_real_targets(y: Any) -> Array:
    """Return an (n, outputs) float64 array."""
    y = y.toarray() if sparse.issparse(y) else y
    if y.dtype.kind not in "biufO":
        raise TypeError(f"y must hold real numbers for loss='squared', not {y.dtype}.")
    _refuse_missing(y)
    try:
        y = y.astype(np.float64, copy=False).reshape(len(y), -1)
    except (TypeError, ValueError) as error:
        raise TypeError(f"y must hold real numbers for loss='squared': {error}") from error
    if not max(y.max(), -y.min()) < 1e150:
        row = (~(np.abs(y) < 1e150)).any(axis=1).argmax()
        raise ValueError(f"y has a value in row {row} so large that its square overflows.")
    return y


def check_label_matrix(y: Any) -> sparse.csc_array:
    """Return a 0/1 matrix whose stored entries are its ones."""
    if not sparse.issparse(y):
        _refuse_missing(y)
    values = y.data if sparse.issparse(y) else y
    if values.dtype.kind not in "biufO" or not ((values == 0) | (values == 1)).all():
        raise ValueError(
            "A 2-D y must hold only 0 and 1, with one column per label. "
            "For real targets use loss='squared'."
        )
    return sparse.csc_array(y != 0)


def encode_labels(y: Array) -> tuple[Array, Array]:
    """Return the sorted distinct labels, and each row's position among them."""
    _refuse_missing(y)
    if y.dtype.kind == "O":
        classes, codes = _encode_objects(y)
    elif y.dtype.kind in "biuf" and (ends := _two_values(y)) is not None:
        # Not a view: NumPy 1.24 can store True as a byte other than 1.
        return ends, (y == ends[1]).astype(np.uint8)
    else:
        classes = np.unique(y)
        codes = np.searchsorted(classes, y)
    if len(classes) > 2 and any(isinstance(c, float | np.floating) and c % 1 for c in classes):
        raise ValueError(
            "y holds continuous values, but this loss needs class labels. "
            "For regression use loss='squared'."
        )
    return classes, codes


def as_exact_array(y: Any) -> Array:
    """Convert to an array without changing any label."""
    try:
        array = np.asarray(y)
    except ValueError as error:
        raise ValueError(f"y must have rows of equal length: {error}") from error
    if array.dtype.kind == "U" and isinstance(y, list | tuple):
        objects = np.array(y, dtype=object)  # NumPy would spell a NaN among strings as "nan"
        if not all(isinstance(label, str) for label in objects.flat):
            return objects
    if array.dtype.kind == "f" and not hasattr(y, "dtype") and (np.abs(array) >= 2**53).any():
        objects = np.array(y, dtype=object)
        if any(isinstance(label, Integral) for label in objects.flat):
            return objects  # as floats, large integers would merge
    return array


def join_exactly(parts: list[Any]) -> Array:
    """Concatenate arrays without changing any label, as NumPy would for int64 beside uint64."""
    joined = np.concatenate(parts)
    if joined.dtype.kind == "f" and (np.abs(joined) >= 2**53).any():
        return as_exact_array([label for part in parts for label in np.asarray(part).tolist()])
    return joined


def _checked_sparse(y: Any) -> Matrix:
    try:
        return check_training_matrix(to_csr(y))[0]
    except (TypeError, ValueError) as error:
        raise type(error)("y" + str(error).removeprefix("X")) from None


def _two_values(y: Array) -> Array | None:
    low, high = y.min(), y.max()
    if np.count_nonzero(y == low) + np.count_nonzero(y == high) != len(y):
        return None
    return np.array([low, high])


def _encode_objects(y: Array) -> tuple[Array, Array]:
    labels = y.tolist()
    try:
        distinct = sorted(set(labels))
    except TypeError as error:
        raise TypeError(f"y must hold labels of one type that can be sorted: {error}") from error
    position = {label: code for code, label in enumerate(distinct)}
    codes = np.fromiter(map(position.__getitem__, labels), np.intp, len(labels))
    return np.fromiter(distinct, object, len(distinct)), codes


def _refuse_missing(y: Array) -> None:
    if y.dtype.kind == "f":
        missing = ~np.isfinite(y)
    elif y.dtype.kind in "mM":
        missing = np.isnat(y)
    elif y.dtype.kind == "O" and not set(map(type, y.flat)) <= {str, int, bool}:
        missing = np.frompyfunc(_is_missing, 1, 1)(y).astype(bool)
    else:
        return
    if missing.any():
        where = tuple(np.argwhere(missing)[0])
        raise ValueError(
            f"y has a missing value, NaN or infinity in row {where[0]} (it is {y[where]})."
        )


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label) or label in (np.inf, -np.inf)
    except TypeError:  # pandas.NA has no truth value
        return True
