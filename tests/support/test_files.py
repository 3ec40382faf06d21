"""A model file that is damaged or too new is refused, and a write is all or nothing."""

import errno
import json
import os

import psutil
import pytest
from helpers import PREDATOR_PREY
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from gdn.support.files import atomic, write_text
from gdn.support.locks import locked_folder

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


def test_a_failed_write_names_its_file_and_leaves_nothing(tmp_path):
    with (
        pytest.raises(OSError, match=r"No space.*result\.csv'") as error,
        atomic(tmp_path / "result.csv") as scratch,
    ):
        scratch.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert error.value.errno == errno.ENOSPC and not list(tmp_path.iterdir())


def test_what_a_killed_process_left_is_removed_by_the_next_write_or_job(tmp_path):
    ended = next(pid for pid in range(99_999, 0, -1) if not psutil.pid_exists(pid))
    kept = {f".a.csv.{os.getppid()}.part", ".mine.part"}
    for name in (f".a.csv.{ended}.part", f".b.csv.{ended}.part", *kept):
        (tmp_path / name).touch()
    write_text(tmp_path / "a.csv", "")
    assert set(os.listdir(tmp_path)) == {"a.csv", f".b.csv.{ended}.part", *kept}
    with locked_folder(tmp_path):
        pass
    assert set(os.listdir(tmp_path)) == {"a.csv", *kept}


def test_a_folder_that_a_job_made_and_left_empty_is_removed(tmp_path):
    with locked_folder(tmp_path / "runs" / "one"):
        assert (tmp_path / "runs" / "one").is_dir()
    assert tmp_path.is_dir() and not os.listdir(tmp_path)
