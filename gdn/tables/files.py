"""The files that a path stands for: itself, those of a folder, or those packed inside it."""

import bz2
import glob
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from abms.errors import InputError, require
from gdn.support.text import check_file
from gdn.tables.table import MAX_BYTES

MAX_FILES = 100_000
_MAX_DEPTH = 3
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**22
_TRIAL_BYTES = 2**28
"""After unpacking so much, the whole size is estimated, so that a refusal is quick."""
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_WORKBOOK_ENTRIES = {"[Content_Types].xml", "mimetype"}
# What lies beside the data in a folder or an archive.
_NO_DATA = re.compile(
    r"(^|/)([.~]|__MACOSX/|(read_?me|licen[cs]e|citation|codebook|manifest|metadata_)[^/]*$)"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|gif|svg|json|ya?ml|toml|ini|db|log|py|r|rmd|do|m|jl"
    r"|ipynb|nlogox?|gaml|safetensors)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    """A file on disk, or the bytes of one that was unpacked. `name` is for messages."""

    name: str
    content: Path | bytes

    def open(self) -> IO[bytes]:
        content = self.content
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    @property
    def head(self) -> bytes:
        """The first bytes, which decide a file's format. Its suffix does not."""
        with self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @property
    def size(self) -> int:
        return self.content.stat().st_size if isinstance(self.content, Path) else len(self.content)


def files_at(paths: Sequence[Path]) -> list[File]:
    """All files of data, unpacked. Together they must be within the limit of size."""
    require(paths, "The list of files is empty.")
    files: list[File] = []
    room = MAX_BYTES
    for path in dict.fromkeys(each for named in paths for each in _expanded(named)):
        check_file(path, MAX_BYTES)
        for file in _unpacked(File(str(path), path), room=room, depth=0):
            room -= file.size
            require(
                room >= 0, f"With {file.name}, the files pass the limit of {MAX_BYTES:,} bytes."
            )
            files.append(file)
            require(len(files) <= MAX_FILES, f"The limit is {MAX_FILES:,} files.")
    return files


def _expanded(path: Path) -> list[Path]:
    """A pattern such as `run*.csv` is expanded here too, as Windows' shells leave it."""
    if path.is_dir():
        inside = [each for each in path.rglob("*") if each.is_file()]
        of_data = [
            each for each in inside if not _NO_DATA.search(each.relative_to(path).as_posix())
        ]
        require(of_data, f"The folder {path} holds no file of data.")
        return sorted(of_data)
    if not path.exists() and (matches := glob.glob(str(path))):
        return sorted(map(Path, matches))
    return [path]


def _unpacked(file: File, *, room: int, depth: int) -> Iterator[File]:
    """The file itself, or those inside it, which may take up `room` bytes."""
    require(depth <= _MAX_DEPTH, f"{file.name} lies in too many archives. Unpack it first.")
    head = file.head
    opener = next((each for mark, each in _COMPRESSIONS.items() if re.match(mark, head)), None)
    try:
        if opener:
            inside = [File(file.name, _decompressed(file, opener, room=room))]
        elif head.startswith(b"PK\x03\x04"):
            inside = _files_in_zip(file, room=room)
        elif head[257:262] == b"ustar":
            inside = _files_in_tar(file, room=room)
        else:
            inside = [file]
    except (*_DAMAGE, RuntimeError) as error:  # The last is for a password or an unknown method.
        raise InputError(f"{file.name} is no readable archive or workbook: {error}.") from None
    require(inside, f"{file.name} holds no file of data.")
    for each in inside:
        for unpacked in [each] if each is file else _unpacked(each, room=room, depth=depth + 1):
            room -= unpacked.size
            yield unpacked


class _InSips:
    """A stream that gives a few bytes at a time, so that its position shows what has been used."""

    def __init__(self, stream: IO[bytes], *, sip: int) -> None:
        self.stream, self.sip = stream, sip

    def read(self, size: int) -> bytes:
        return self.stream.read(min(size, self.sip))


def _decompressed(file: File, opener: Callable[[Any], Any], *, room: int) -> bytes:
    """A large file is measured before it is kept, as its own note of its size proves nothing."""
    chunks, size = [], 0
    with file.open() as packed, opener(_InSips(packed, sip=max(16, file.size // 1000))) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            if size <= _TRIAL_BYTES:
                chunks.append(chunk)
            _check_unpacked(
                file, size * file.size // packed.tell() if size > _TRIAL_BYTES else size, room
            )
    if size <= _TRIAL_BYTES:
        return b"".join(chunks)
    chunks.clear()
    with file.open() as packed, opener(packed) as stream:
        return stream.read(size)


def _files_in_zip(file: File, *, room: int) -> list[File]:
    """A workbook is a zip archive too, and stays whole."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
        _check_unpacked(file, sum(entry.file_size for entry in entries), room)
        if _WORKBOOK_ENTRIES & set(archive.namelist()):
            return [file]
        files = []
        for entry in entries:
            if not entry.is_dir() and not _NO_DATA.search(entry.filename):
                with archive.open(entry) as member:  # No more is read than it says it has.
                    files.append(
                        File(f"{file.name}/{entry.filename}", member.read(entry.file_size))
                    )
        return files


def _files_in_tar(file: File, *, room: int) -> list[File]:
    with file.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
        entries = [entry for entry in archive if entry.isfile()]
        _check_unpacked(file, sum(entry.size for entry in entries), room)
        files = []
        for entry in entries:
            name = PurePosixPath(entry.name).as_posix()
            if not _NO_DATA.search(name) and (member := archive.extractfile(entry)):
                files.append(File(f"{file.name}/{name}", member.read()))
        return files


def _check_unpacked(file: File, size: int, room: int) -> None:
    require(
        size <= room,
        f"{file.name} unpacks to about {size:,} bytes; the limit is {MAX_BYTES:,} for all files.",
    )
