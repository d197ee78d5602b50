import os
import time
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from jacsketch_sparse import disk, fit_sparse
from jacsketch_sparse._data.convert import to_csr
from jacsketch_sparse._data.validation import check_training_matrix
from jacsketch_sparse._solvers.loop.ordering import order_rows
from jacsketch_sparse._utils import memory
from support.data import KINDS, assert_optimal, loss_of, make


def in_batches(X):
    return (X[start:stop] for start, stop in [(0, 70), (70, 70), (70, 71), (71, None)])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("wide", [False, True])
def test_batches_come_back_as_one_mapped_matrix(dtype, wide, tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_LARGEST_INT32", 300 if wide else 2**31 - 1)
    monkeypatch.setattr(disk, "_PIECE", 100)
    X, y = make()
    X = X.astype(dtype)
    for mapped in (disk.write_csr(tmp_path / "X", in_batches(X)), disk.open_csr(tmp_path / "X")):
        assert isinstance(mapped.data, np.memmap)
        assert (mapped.dtype, mapped.indices.dtype) == (dtype, "i8" if wide else "i4")
        np.testing.assert_array_equal(mapped.toarray(), X.toarray())
        assert_optimal(fit_sparse(mapped, y), X, y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("l1", [0, 0.001])
def test_a_matrix_larger_than_memory_sorted_by_label(kind, l1, tmp_path, monkeypatch):
    X, y = make(kind, n=600)
    X, y = X[np.argsort(y)], np.sort(y)
    mapped = disk.write_csr(tmp_path / "X", [X])
    monkeypatch.setattr(memory, "require", lambda *_: None)
    monkeypatch.setattr(memory, "capacity", lambda: 6 * X.nnz)
    assert_optimal(
        fit_sparse(mapped, y, loss=loss_of(kind), l1=l1), X, y, loss=loss_of(kind), l1=l1
    )


def test_rows_on_disk_are_visited_in_runs_of_neighbours(tmp_path, monkeypatch):
    mapped = disk.write_csr(tmp_path / "X", [sparse.eye(2**18, format="csr")])
    matrix = check_training_matrix(to_csr(mapped))[0]
    monkeypatch.setattr(memory, "capacity", lambda: matrix.nbytes)
    rows = order_rows(np.arange(2**18), matrix, np.random.default_rng(0))
    np.testing.assert_array_equal(np.sort(rows), np.arange(2**18))
    for window in rows.reshape(8, -1):
        assert 50 < np.count_nonzero(np.diff(np.sort(window)) > 1) <= 256


@pytest.mark.parametrize("l1", [0, 1e-4])
def test_a_mapped_fit_holds_no_copy(l1, tmp_path):
    rng = np.random.default_rng(0)
    X = disk.write_csr(tmp_path / "X", [rng.standard_normal((3000, 400)) / 20])
    tracemalloc.start()
    fit = fit_sparse(X, rng.integers(2, size=3000), l1=l1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged
    assert peak < 12 * X.nnz / 4


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        ([], "batches is empty"),
        ([np.eye(3), np.eye(4)], "Batch 1 has 4 columns"),
        ([np.eye(3), np.full((2, 3), np.nan)], "In batch 1: X contains NaN"),
        ([np.eye(3, dtype="f4"), np.eye(3)], "Batch 1 needs float64"),
        (sparse.eye(3), r"pass \[X\]"),
    ],
)
def test_a_failed_write_leaves_nothing(batches, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        disk.write_csr(tmp_path / "X", batches)
    assert not list(tmp_path.iterdir())


def test_an_existing_matrix_is_kept_and_a_damaged_one_refused(tmp_path):
    disk.write_csr(tmp_path, [np.eye(3)])
    with pytest.raises(FileExistsError):
        disk.write_csr(tmp_path, [np.eye(4)])
    assert disk.open_csr(tmp_path).shape == (3, 3)
    (tmp_path / "data").write_bytes(bytes(8))
    with pytest.raises(ValueError, match="data has the wrong length"):
        disk.open_csr(tmp_path)


def test_the_working_directory_is_filled_and_not_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert disk.write_csr(".", [np.eye(3)]).nnz == 3
    assert sorted(os.listdir()) == ["data", "indices", "indptr", "matrix.json"]


@pytest.mark.parametrize("folder", [".", "new/deep"])
@pytest.mark.parametrize("size", [200, 20_000])
def test_a_full_disk_is_an_error_that_leaves_nothing(folder, size, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            disk.write_csr(tmp_path / folder, [sparse.eye(size, format="csr")])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("piece", [100, 2**22])
@pytest.mark.parametrize(("name", "dtype"), [("indices", "<i4"), ("indptr", "<i8")])
@pytest.mark.parametrize("value", [-1, 2**31 - 1])
def test_damaged_indices_are_refused(piece, name, dtype, value, tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_PIECE", piece)
    disk.write_csr(tmp_path, [make()[0]])
    with open(tmp_path / name, "r+b") as file:
        file.seek(800)
        file.write(np.array(value, dtype).tobytes())
    with pytest.raises(ValueError, match=name):
        disk.open_csr(tmp_path)


def test_a_large_intact_matrix_is_checked_once(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_PIECE", 100)
    disk.write_csr(tmp_path, [make()[0]])
    os.utime(tmp_path / "checked.json", (time.time() + 5,) * 2)  # past the clock's tick
    monkeypatch.setattr(np.memmap, "max", None)
    assert disk.open_csr(tmp_path).shape == (200, 40)


def test_unsorted_rows_work_in_scipy(tmp_path):
    X = make()[0]
    X = sparse.csr_array((X.data, 39 - X.indices, X.indptr), X.shape)
    given = X.indices.copy()
    assert abs(disk.write_csr(tmp_path, [X])).max() == X.data.max()
    np.testing.assert_array_equal(X.indices, given)
    X.data.tofile(tmp_path / "data")  # as release 0.1.0 left them
    X.indices.tofile(tmp_path / "indices")
    mapped = disk.open_csr(tmp_path)
    assert mapped.count_nonzero() == X.nnz
    np.testing.assert_array_equal(mapped.toarray(), X.toarray())
    np.testing.assert_array_equal(np.fromfile(tmp_path / "indices", "<i4"), given)
