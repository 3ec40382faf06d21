"""A model file that is damaged or too new is refused."""

import json

import pytest
from helpers import PREDATOR_PREY
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

DAMAGES = {
    "empty": lambda content: b"",
    "cut in the header": lambda content: content[:100],
    "cut in the arrays": lambda content: content[:-9],
    "changed in the arrays": lambda content: content[:-9] + b"123456789",
    "a pickle": lambda content: b"\x80\x04pickle",
}


@pytest.mark.parametrize("damage", DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_model_file(damage, refused, tmp_path):
    (tmp_path / "model").write_bytes(damage(PREDATOR_PREY.read_bytes()))
    assert "damaged" in refused("forecast", "model", "--out", "a.csv")


def test_a_model_file_of_a_newer_format(refused, tmp_path):
    with safe_open(PREDATOR_PREY, "np") as file:
        metadata = json.loads(file.metadata()["gdn"])
    metadata["format"] = 99
    save_file(load_file(PREDATOR_PREY), tmp_path / "model", {"gdn": json.dumps(metadata)})
    assert "Upgrade" in refused("evaluate", "model", "--out", "a")
