import io
import json
import zipfile

import numpy as np
import pytest

from skecg import HybridHMMDelineator, load_delineator
from skecg.delineation import shipped_path
from skecg.engine import storage


def rewrite(tmp_path, header=None, **arrays):
    """Copy the shipped hybrid with some of its contents changed."""
    with np.load(shipped_path("hybrid")) as file:
        members = dict(file)
    changed = json.loads(members["header"].tobytes()) | (header or {})
    members["header"] = np.frombuffer(json.dumps(changed).encode(), "u1")
    np.savez(tmp_path / "m.npz", **members | {f"learned.{k}": v for k, v in arrays.items()})
    return tmp_path / "m.npz"


def test_hyperparameters_keep_their_types(tmp_path):
    hyperparameters = {"a": (1, (2.5, "x")), "b": [1, 2], "c": None, "d": np.float32(0.5)}
    storage.write_model(tmp_path / "m", storage.Saved("X", hyperparameters, {"w": np.eye(2)}, 7))
    saved = storage.read_model(tmp_path / "m")
    assert (saved.estimator, saved.hyperparameters, saved.seed) == ("X", hyperparameters, 7)
    assert saved.parameters["w"].tolist() == [[1, 0], [0, 1]]


def test_a_hyperparameter_added_later_takes_its_default(tmp_path):
    loaded = load_delineator(rewrite(tmp_path, {"hyperparameters": {"lead": 1}}))
    assert loaded.get_params() == HybridHMMDelineator(lead=1).get_params()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"format": 3}}, "upgrade skecg"),
        ({"header": {"format": "one"}}, "damaged"),
        ({"header": {"estimator": "os.system"}}, "Unknown method"),
        ({"header": {"hyperparameters": {"colour": 1}}}, "colour"),
        ({"header": {"hyperparameters": {"fs": -1}}}, "fs"),
        ({"header": {"hyperparameters": {"n_steps": True}}}, "n_steps is not a switch"),
        ({"header": {"seed": float("inf")}}, "damaged"),
        ({"weights_0": np.zeros((2, 2))}, "wrong shape"),
        ({"n_steps": np.array(np.nan)}, "not finite"),
        ({"weights_0": np.array([{}])}, "not a whole array of numbers"),
    ],
)
def test_bad_contents(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        load_delineator(rewrite(tmp_path, **changes))


@pytest.mark.parametrize("size", [0, 3, 5000, -30])
def test_truncated_files(tmp_path, size):
    (tmp_path / "m.npz").write_bytes((shipped_path("hybrid")).read_bytes()[:size])
    with pytest.raises(ValueError, match=r"m\.npz is not a delineator"):
        load_delineator(tmp_path / "m.npz")


def test_a_claimed_shape_is_not_allocated(tmp_path):
    member = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("header.npy", member.getvalue())
    with pytest.raises(ValueError, match="not a whole array"):
        load_delineator(tmp_path / "m.npz")
