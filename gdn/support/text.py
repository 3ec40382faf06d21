"""Decoding text files, however they were saved."""

import codecs
import sys
from pathlib import Path

from abms.errors import InputError, require

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    require(not path.is_dir(), f"{path} is a folder; give a file.")
    require(path.exists(), f"Cannot find the file {path}.")
    size = path.stat().st_size
    require(size <= limit, f"{path} has {size:,} bytes; the limit is {limit:,}.")


def read_text(path: Path, limit: int) -> str:
    check_file(path, limit)
    data, guessed = as_utf8(path.read_bytes(), str(path))
    if guessed:
        print(f"Note: {path} is not UTF-8, and is read as {guessed}.", file=sys.stderr)
    return data.decode()


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The bytes as UTF-8 without a byte-order mark, and the code page if it had to be guessed."""
    guessed = None
    encoding = encoding or next((e for mark, e in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            read = data[:1_000_000].decode(errors="replace")
            stray, line = read.count("\ufffd"), data.count(b"\n", 0, error.start) + 1
            require(
                2 * stray > sum(c > "\x7f" for c in read) - stray,
                f"{name}, line {line}: a stray byte in a file that is otherwise UTF-8. Retype it.",
            )
            encoding = guessed = _code_page(data[:1_000_000])
    try:
        data = data.decode(encoding).encode() if encoding else data
    except (UnicodeError, LookupError) as error:
        raise InputError(f"Cannot read {name} as {encoding}: {error}. Save it as UTF-8.") from None
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    if data.endswith((b"\x1a", b"\x00")):
        data = data.rstrip(b"\x1a\x00")
    require(b"\x00" not in data[:65536], f"{name} is not a text file.")
    return data, guessed


def _code_page(sample: bytes) -> str:
    """Windows-1252, unless the foreign bytes come in runs or are no Western letters."""
    high = [byte > 127 for byte in sample]
    runs = sum(a and b for a, b in zip(high, high[1:], strict=False))
    if 2 * runs < sum(high) and not set(sample) & set(b"\x81\x83\x8d\x8f\x90\x9d"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "cp1252"
