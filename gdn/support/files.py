"""Writing files so that none is ever half there, and versioned array files."""

import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from abms.errors import InputError, require
from gdn.support.text import check_file

Folder = str | os.PathLike[str] | None
MODEL, REPORT = "model.safetensors", "report.html"
MODEL_FORMAT = 1
RESULT_FORMAT = 1
MAX_ARRAY_FILE_BYTES = 16 * 2**30


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` if the block ends well."""
    require(not path.is_dir(), f"{path} is a folder; give the name of a file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [plain(v) for v in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_result(path: Path, result: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(plain({"format": RESULT_FORMAT, **result}), indent=2) + "\n")


def claim_folder(folder: Path, results: list[str], overwrite: bool) -> None:
    """Make the output folder, unless it already holds one of `results`."""
    require(not folder.is_file(), f"{folder} is a file; --out takes a folder.")
    for name in results:
        require(
            overwrite or not (folder / name).exists(),
            f"{folder} already holds {name}. Choose another --out, or add --overwrite.",
        )
    folder.mkdir(parents=True, exist_ok=True)
    require(os.access(folder, os.W_OK), f"Cannot write to {folder}. Choose another --out.")


def save_arrays(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """A safetensors file with a JSON header that says what it is, and a checksum."""
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    text = json.dumps(plain(header))
    about = {"kind": kind, "format": version, "sha256": digest(text, arrays), "header": text}
    with atomic(path) as scratch:
        scratch.write_bytes(save(arrays, metadata={"gdn": json.dumps(about)}))


def load_arrays(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read what `save_arrays` wrote. Nothing in the file is run or unpickled."""
    check_file(path, MAX_ARRAY_FILE_BYTES)
    damaged = f"{path} is cut short, damaged or not a {kind} file. Copy or make it again."
    try:
        with safe_open(path, "np") as file:
            about = json.loads((file.metadata() or {})["gdn"])
            require(about["kind"] == kind, f"{path} is a {about['kind']} file, not a {kind} file.")
            require(
                about["format"] <= newest,
                f"{path} has format {about['format']}; this GDN reads up to format {newest}. "
                "Upgrade GDN to open it.",
            )
            names = file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        require(about["sha256"] == digest(about["header"], arrays), damaged)
        return json.loads(about["header"]), arrays
    except (SafetensorError, KeyError, TypeError, json.JSONDecodeError):
        raise InputError(damaged) from None


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of a model file, or of the one in a run folder."""
    return load_arrays(
        Path(path) / MODEL if Path(path).is_dir() else Path(path), "model", MODEL_FORMAT
    )


def digest(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    total = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        total.update(name.encode())
        total.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
    return total.hexdigest()
