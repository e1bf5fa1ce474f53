import h5py
import numpy as np
import pytest

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.inputs.observations import read_observations

RECORDS = np.array([(b"A", 0.5, 2), (b"B", 1.5, 3)], [("well", "S1"), ("X", "f4"), ("value", "i4")])
MATRIX = [[0.5, 2.0], [1.5, 3.0]]


def save(folder, content):
    if not isinstance(content, dict):
        np.save(folder / "a.npy", content)
        return folder / "a.npy"
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(content)
    return folder / "a.h5"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (RECORDS, {}),
        (MATRIX, {"columns": ["x", "value"]}),
        ({"wells": RECORDS}, {}),
        ({"x": [0.5, 1.5], "Pressure": [2, 3], "name": ["A", "B"]}, {}),
        ({"a/x": [0.5, 1.5], "a/value": [2, 3], "b/value": [9]}, {"dataset": "/a"}),
        ({"a": MATRIX, "b": [9]}, {"dataset": "a", "columns": ["x", "value"]}),
    ],
)
def test_binary_tables(tmp_path, content, options):
    data = read_observations(save(tmp_path, content), **options)
    assert {name: each.tolist() for name, each in data.columns.items()} == {
        "x": [0.5, 1.5],
        "value": [2, 3],
    }


@pytest.mark.parametrize("content", [[1, 2], [[1, 2]], [[1], [2]], {"group/z_hat": [1, 2]}])
def test_binary_bare_values(tmp_path, content):
    assert read_observations(save(tmp_path, content)).columns["value"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.array([{}]), "Python objects"),
        ([True], "not real"),
        ([], "empty"),
        ([1, np.inf], "row 2: inf"),
        (np.ones((2, 2, 2)), "shape"),
        (MATRIX, r"data\.columns"),
        ({"a": [1], "b": [2]}, r"data\.dataset"),
        ({"x": [1], "value": [2, 3]}, "one length"),
        (np.zeros(1_000_001, "i1"), "limit"),
    ],
)
def test_doubtful_binary_content(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_observations(save(tmp_path, content))


@pytest.mark.parametrize("content", [MATRIX, {"value": [1.0]}])
def test_truncated_files(tmp_path, content):
    path = save(tmp_path, content)
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match=r"damaged|cannot be read"):
        read_observations(path)


def test_read_array(tmp_path):
    assert read_array(save(tmp_path, MATRIX)).tolist() == MATRIX
    path = tmp_path / "prior.txt"
    path.write_text("Covariance\n0,5;2\n1,5;3D0\n", "utf-16")
    assert read_array(path).tolist() == MATRIX
    path.write_text("0.5 2\n")
    assert read_array(path).tolist() == [0.5, 2]
    path.write_text("1,0\n0,1\n")
    with pytest.raises(InputError, match=r"line 1: .*separating comma\.$"):
        read_array(path)
