"""Expanding paths into data files: a single file, a folder, a glob pattern or an archive."""

import bz2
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
from gdn.support.paths import NON_DATA_FILE, files_at
from gdn.support.text import check_file
from gdn.tables.table import MAX_BYTES

MAX_FILES = 100_000
_MAX_ARCHIVE_DEPTH = 3
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**22
_ESTIMATE_AFTER_BYTES = 2**28
"""After this many bytes the unpacked size is extrapolated, to refuse a huge file quickly."""
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_WORKBOOK_ENTRIES = {"[Content_Types].xml", "mimetype"}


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


def collect_files(paths: Sequence[Path]) -> list[File]:
    """Return all data files at these paths, unpacked. Their total size must be within the limit."""
    require(paths, "The list of files is empty.")
    files: list[File] = []
    bytes_left = MAX_BYTES
    found = {named: files_at(named) for named in paths}
    for folder in (named for named in paths if not found[named]):
        raise InputError(f"The folder {folder} holds no file of data.")
    for path in dict.fromkeys(each for named in paths for each in found[named]):
        check_file(path, MAX_BYTES)
        for file in _unpack(File(str(path), path), bytes_left=bytes_left, depth=0):
            bytes_left -= file.size
            if bytes_left < 0:
                raise InputError(
                    f"With {file.name}, the files pass the limit of {MAX_BYTES:,} bytes."
                )
            files.append(file)
            require(len(files) <= MAX_FILES, f"The limit is {MAX_FILES:,} files.")
    return files


def _unpack(file: File, *, bytes_left: int, depth: int) -> Iterator[File]:
    """Yield the file itself, or the files packed in it, which may total `bytes_left` bytes."""
    require(depth <= _MAX_ARCHIVE_DEPTH, f"{file.name} lies in too many archives. Unpack it first.")
    head = file.head
    opener = next((each for magic, each in _COMPRESSIONS.items() if re.match(magic, head)), None)
    try:
        if opener:
            inside = [File(file.name, _decompress(file, opener, bytes_left=bytes_left))]
        elif head.startswith(b"PK\x03\x04"):
            inside = _files_in_zip(file, bytes_left=bytes_left)
        elif head[257:262] == b"ustar":
            inside = _files_in_tar(file, bytes_left=bytes_left)
        else:
            inside = [file]
    except (*_READ_ERRORS, RuntimeError) as error:  # RuntimeError: password or unknown method.
        raise InputError(f"{file.name} is no readable archive or workbook: {error}.") from None
    require(inside, f"{file.name} holds no file of data.")
    for each in inside:
        contents = [each] if each is file else _unpack(each, bytes_left=bytes_left, depth=depth + 1)
        for unpacked in contents:
            bytes_left -= unpacked.size
            yield unpacked


class _SmallReads:
    """A stream that limits each read, so that its position shows how much has been decompressed."""

    def __init__(self, stream: IO[bytes], *, max_bytes: int) -> None:
        self.stream, self.max_bytes = stream, max_bytes

    def read(self, size: int) -> bytes:
        return self.stream.read(min(size, self.max_bytes))


def _decompress(file: File, opener: Callable[[Any], Any], *, bytes_left: int) -> bytes:
    """Decompress a file. A large one is measured first, since its stated size may be false."""
    chunks, size = [], 0
    read_size = max(16, file.size // 1000)
    with file.open() as packed, opener(_SmallReads(packed, max_bytes=read_size)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            if size <= _ESTIMATE_AFTER_BYTES:
                chunks.append(chunk)
                _check_size(file, size, bytes_left)
            else:
                _check_size(file, size * file.size // packed.tell(), bytes_left)
    if size <= _ESTIMATE_AFTER_BYTES:
        return b"".join(chunks)
    chunks.clear()
    with file.open() as packed, opener(packed) as stream:
        return stream.read(size)


def _files_in_zip(file: File, *, bytes_left: int) -> list[File]:
    """Return the data files in a zip archive. A workbook is a zip too, and is returned whole."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
        _check_size(file, sum(entry.file_size for entry in entries), bytes_left)
        if _WORKBOOK_ENTRIES & set(archive.namelist()):
            return [file]
        files = []
        for entry in entries:
            if not entry.is_dir() and not NON_DATA_FILE.search(entry.filename):
                with archive.open(entry) as member:
                    data = member.read(entry.file_size)  # Never read more than the stated size.
                files.append(File(f"{file.name}/{entry.filename}", data))
        return files


def _files_in_tar(file: File, *, bytes_left: int) -> list[File]:
    with file.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
        entries = [entry for entry in archive if entry.isfile()]
        _check_size(file, sum(entry.size for entry in entries), bytes_left)
        files = []
        for entry in entries:
            name = PurePosixPath(entry.name).as_posix()
            if not NON_DATA_FILE.search(name) and (member := archive.extractfile(entry)):
                files.append(File(f"{file.name}/{name}", member.read()))
        return files


def _check_size(file: File, size: int, bytes_left: int) -> None:
    require(
        size <= bytes_left,
        f"{file.name} unpacks to about {size:,} bytes; the limit is {MAX_BYTES:,} for all files.",
    )
