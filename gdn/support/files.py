"""Atomic writing of files, and array files with a format version and a checksum."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from abms.errors import InputError, require
from gdn.support.text import check_file

Folder = str | os.PathLike[str] | None
"""Where a public call writes its results; None writes nothing."""

# The names of two files in an output folder.
MODEL = "model.safetensors"
REPORT = "report.html"

# A wheel holds the trained checkpoints inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "checkpoints").is_dir() else _PACKAGE.parent
SHIPPED_MODELS = _ROOT / "checkpoints"

MODEL_FORMAT = 3
CHECKPOINT_FORMAT = 3
RESULT_FORMAT = 1
MAX_ARRAY_FILE_BYTES = 16 * 2**30
DIGEST_CHUNK_BYTES = 2**24
_METADATA_KEY = "gdn"  # Where an array file describes itself, in safetensors' metadata.
_SCRATCH_NAME = re.compile(r"\.(?P<file>.+)\.(?P<pid>\d{1,9})\.part")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which replaces `path` if the block raises no error."""
    require(not path.is_dir(), f"{path} is a folder; give the name of a file.")
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    with naming_failures(path, scratch=scratch):
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_scratch_files(path.parent, of_file=path.name)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def naming_failures(path: Path, *, scratch: Path | None = None) -> Iterator[None]:
    """Put `path` into an error that names no file, as a full disk's does, or only its `scratch`."""
    try:
        yield
    except OSError as error:
        if error.filename not in (None, str(scratch)):
            raise
        reason = error.strerror or str(error)
        raise OSError(error.errno, f"{reason}, so cannot write", str(path)) from None


def remove_scratch_files(folder: Path, *, of_file: str | None = None) -> None:
    """Remove what `atomic` left in processes that were killed: `of_file`, or else of any file."""
    for scratch in folder.glob(".*.part"):
        match = _SCRATCH_NAME.fullmatch(scratch.name)
        if match and of_file in (None, match["file"]) and not psutil.pid_exists(int(match["pid"])):
            with suppress(OSError):  # It may be another user's.
                scratch.unlink()


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, all or nothing."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_result(path: Path, result: Mapping[str, Any]) -> None:
    """Write `result` as JSON, with the number of its format first."""
    content = plain({"format": RESULT_FORMAT, **result})
    write_text(path, json.dumps(content, indent=2) + "\n")


def save_arrays(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write a safetensors file that says what it is, and that carries a checksum.

    kind: what the file holds, such as `model` or `checkpoint`.
    version: the number of that kind's format.
    header: all that is not an array; it is stored as JSON.
    arrays: the arrays by name.
    """
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    header_json = json.dumps(plain(header))
    metadata = {
        "kind": kind,
        "format": version,
        "sha256": digest(header_json, arrays),
        "header": header_json,
    }
    with atomic(path) as scratch:
        scratch.write_bytes(save(arrays, metadata={_METADATA_KEY: json.dumps(metadata)}))


def load_arrays(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays that `save_arrays` wrote. Nothing in the file is run or unpickled.

    The header also has the file's `format`.

    kind: what the file must hold.
    newest: the highest version of the format that the caller can read.
    """
    check_file(path, MAX_ARRAY_FILE_BYTES)
    damaged = f"{path} is cut short, damaged or not a {kind} file. Copy or make it again."
    try:
        with safe_open(path, "np") as file:
            metadata = json.loads((file.metadata() or {})[_METADATA_KEY])
            found_kind, version = metadata["kind"], metadata.get("format")
            require(found_kind == kind, f"{path} is a {found_kind} file, not a {kind} file.")
            require(
                version <= newest,
                f"{path} has format {version}; this GDN reads up to format {newest}. "
                "Upgrade GDN to open it.",
            )
            names = file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        require(metadata["sha256"] == digest(metadata["header"], arrays), damaged)
        return {**json.loads(metadata["header"]), "format": version}, arrays
    except (SafetensorError, KeyError, TypeError, json.JSONDecodeError):
        raise InputError(damaged) from None


def model_file(path: str | os.PathLike[str]) -> Path:
    """The file of a model, given that file, its run folder or its shipped name."""
    path = Path(path)
    shipped = SHIPPED_MODELS / f"{path.as_posix().replace('/', '-')}.safetensors"
    if not path.exists() and shipped.is_file():
        return shipped
    return path / MODEL if path.is_dir() else path


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of the `model_file`."""
    file = model_file(path)
    if not (file.exists() or file.suffix):
        names = " and ".join(sorted(each.stem for each in SHIPPED_MODELS.glob("*.safetensors")))
        raise InputError(f"Cannot find the model {path}. Those that come with GDN are {names}.")
    return load_arrays(file, kind="model", newest=MODEL_FORMAT)


def digest(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    """The SHA-256 of `text` and of the arrays' names and bytes, in the order of their names.

    An array is read a few rows at a time, so a view of one on disk is never copied whole.
    """
    checksum = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        checksum.update(name.encode())
        array = np.atleast_1d(arrays[name])
        rows_at_once = max(1, DIGEST_CHUNK_BYTES // max(1, array[:1].nbytes))
        for first in range(0, len(array), rows_at_once):
            rows = np.ascontiguousarray(array[first : first + rows_at_once])
            checksum.update(rows.reshape(-1).view(np.uint8).data)
    return checksum.hexdigest()
