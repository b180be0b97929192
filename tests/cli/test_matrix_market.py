import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal


@pytest.fixture
def matrix(load):
    """The dense matrix of a file, given its banner's last words and its lines."""

    def matrix(kind, lines, **hints):
        text = f"%%MatrixMarket matrix {kind}\n" + lines.replace("|", "\n")
        values = load(text, "a.mtx", **hints).values
        return values.toarray() if scipy.sparse.issparse(values) else values

    return matrix


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", [np.int64, np.float64])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_what_scipy_writes_is_read_back(load, layout, dtype, symmetry, sign):
    rng = np.random.default_rng(0)
    a = (9 * rng.standard_normal((6, 6)) * (rng.random((6, 6)) < 0.5)).astype(dtype)
    a = a + sign * a.T if sign else a[:4]
    scipy.io.mmwrite(file := io.BytesIO(), layout(a), comment="two\nlines", symmetry=symmetry)
    text = file.getvalue().decode()
    for content in (
        text,
        text.rstrip(),
        text.upper(),
        text.replace("\n", "\r"),
        text.replace("\n", " \r\n\r\n").encode("utf-8-sig"),
        text.replace(" ", "\t").encode("utf-16"),
        gzip.compress(text.encode()),
    ):
        values = load(content, "a.mtx").values
        assert_array_equal(values if layout is np.asarray else values.toarray(), a)


@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        ("coordinate integer general", "1 2 2|1 1 1e+05|1 2 2.75", [[1e5, 2.75]]),
        ("array integer general", "1 2|2.75|99999999999999999999", [[2.75, 1e20]]),
        (
            "array real general",
            "1 4|0.1234-100|-.5+101|1.5D+03|2d0",
            [[0.1234e-100, -5e100, 1500, 2]],
        ),
        ("coordinate real general", "1 2 1|% a note|1.0 2e0 +3.|% another", [[0, 3]]),
        ("coordinate real general", "1 2 2|1 1 3|1 1 4", [[7, 0]]),
        ("coordinate real general", "1 2 0", [[0, 0]]),
        ("coordinate pattern general", "1 2 2|1 2|1 2", [[0, 1]]),
        ("coordinate pattern symmetric", "2 2 2|1 2|2 1", [[0, 1], [1, 0]]),
        ("coordinate real symmetric", "2 2 3|1 1 4|2 1 5|1 2 5", [[4, 5], [5, 0]]),
        ("coordinate real symmetric", "2 2 1|1 2 5", [[0, 5], [5, 0]]),
        ("coordinate real symmetric", "2 2 0", [[0, 0], [0, 0]]),
        ("coordinate real skew-symmetric", "2 2 2|2 1 5|1 2 -5", [[0, -5], [5, 0]]),
        ("array real symmetric", "2 2|1|2|2|3", [[1, 2], [2, 3]]),
    ],
)
def test_loose_files_with_one_meaning(matrix, kind, lines, expected):
    assert_array_equal(matrix(kind, lines), expected)


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        ("array real general", "2 2|1|2|3", "3 entries, and its header calls for 4.*truncated"),
        ("array real symmetric", "3 3|1|2|3|4", "4 entries, and its header calls for 6"),
        ("array real general", "2 1|1|2|3", "3 entries, and its header calls for 2$"),
        ("coordinate real general", "2 2 2|1 1 3", "truncated"),
        ("coordinate real general", "2 2 2|1 1 3|2 2", "line 4 holds 2 number"),
        ("coordinate real general", "2 2 1|1 1 3 4", "line 3 holds 4 number"),
        ("coordinate pattern general", "2 2 1|1 1 3", "line 3 holds 3 number"),
        ("array real general", "2 2|1 2|3 4", "line 3 holds 2 number"),
        *(
            ("array real general", f"2 1|3|{word}", "line 4 holds something other")
            for word in ("1,5", "1.2.3", "1e", "5-3", "1.5%", "1_0", "0x10", "NA")
        ),
        ("array real general", "2 1|3|1e999", "row 2, column 1: inf"),
        ("array real general", "2 1|3|nan", "row 2, column 1: nan"),
        ("coordinate real general", "2 2 2|1 1 3|%|0 1 3", "line 5 names no cell.*count from 1"),
        ("coordinate real general", "2 2 1|1 3 3", "line 3 names no cell"),
        ("coordinate real general", "2 2 1|1.5 1 3", "line 3 names no cell"),
        ("coordinate real symmetric", "2 2 2|2 1 5|1 2 6", r"\(1, 2\) and \(2, 1\) disagree"),
        ("array real symmetric", "2 2|1|2|7|3", "disagree"),
        ("coordinate real skew-symmetric", "2 2 1|2 2 5", r"\(2, 2\) is not zero"),
        ("coordinate real symmetric", "3 2 1|2 1 5", "must be square"),
        ("coordinate complex general", "1 1 1|1 1 2 3", "'complex'"),
        ("coordinate real general", "2 2|1 1 3", "line 2 must hold"),
        ("coordinate real general", "", "line 2 must hold"),
        ("coordinate real", "1 1 1|1 1 2", "line 1 is not like"),
    ],
)
def test_faults_are_named(matrix, kind, lines, message):
    with pytest.raises(ValueError, match=message):
        matrix(kind, lines)


def test_nan_is_a_gap_when_imputing(matrix):
    values = matrix("array real general", "2 2|3|NaN|1|2", missing="impute")
    assert_array_equal(values, [[3, 1], [np.nan, 2]])


def test_a_sparse_row_of_gaps_is_left_out_and_the_others_keep_their_numbers(load):
    lines = "%%MatrixMarket matrix coordinate real general|3 2 4|1 1 nan|2 1 nan|2 2 nan|3 2 7"
    data = load(lines.replace("|", "\n"), "a.mtx", missing="impute")
    assert_array_equal(data.values.toarray(), [[np.nan, 0], [0, 7]])
    assert data.labels == ["1", "3"]
