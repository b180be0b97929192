import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from rpgfast._cli.readers import Hints, read

VALUES = np.array([[1.5, -20, 1234.25], [0.125, 7, 3], [4, 0.5, 99], [8.75, 2, -6], [3, 1, 2.5]])


@pytest.mark.parametrize(
    ("name", "save", "sparse"),
    [
        ("a.npy", lambda path: np.save(path, VALUES), False),
        ("a.npz", lambda path: np.savez(path, x=VALUES, y=VALUES[0], meta={"a": 1}), False),
        ("a.npz", lambda path: scipy.sparse.save_npz(path, scipy.sparse.csc_array(VALUES)), True),
        ("a.mat", lambda path: scipy.io.savemat(path, {"x": VALUES, "k": 3, "s": "hi"}), False),
        ("a.mat", lambda path: scipy.io.savemat(path, {"x": scipy.sparse.csc_array(VALUES)}), True),
        ("a.mat", lambda path: scipy.io.savemat(path, {"x": VALUES}, do_compression=True), False),
        ("a.mat", lambda path: scipy.io.savemat(path, {"x": VALUES}, format="4"), False),
        ("a.mtx", lambda path: scipy.io.mmwrite(path, VALUES), False),
        ("a.mtx", lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(VALUES)), True),
        ("a.txt", lambda path: np.savetxt(path, VALUES), False),
    ],
)
def test_other_formats(tmp_path, name, save, sparse):
    path = tmp_path / name
    save(path)
    values = read(path, Hints()).values
    assert scipy.sparse.issparse(values) == sparse
    assert_array_equal(values.toarray() if sparse else values, VALUES)
    turned = read(path, Hints(transpose=True)).values
    assert_array_equal(turned.toarray() if sparse else turned, VALUES.T)
    if name != "a.txt":
        path.write_bytes(path.read_bytes()[:70])
        with pytest.raises(ValueError, match="cannot read it as"):
            read(path, Hints())


def test_array_files_with_a_choice_or_a_fault(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, x=VALUES, y=np.where(VALUES == 99, np.nan, VALUES), v=VALUES[0])
    assert_array_equal(read(path, Hints(key="x")).values, VALUES)
    for key, message in [
        (None, "x, y, v; choose one with --key"),
        ("w", "no array named 'w'"),
        ("y", "row 3, column 3: nan.*--missing impute"),
        ("v", "two dimensions"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(path, Hints(key=key))
    assert np.isnan(read(path, Hints(key="y", missing="impute")).values[2, 2])
    np.save(tmp_path / "a.npy", VALUES.astype(object))
    with pytest.raises(ValueError, match="allow_pickle"):
        read(tmp_path / "a.npy", Hints())
