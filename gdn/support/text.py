"""Decoding text files, however they were saved."""

import codecs
from pathlib import Path

from abms.errors import InputError, require
from gdn.support.code_pages import guess_code_page
from gdn.support.progress import say

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_PADDING = b"\x1a\x00"  # The end-of-file mark of DOS, and zeros.
_REPLACEMENT_CHARACTER = "\ufffd"  # What a byte that cannot be decoded becomes.

# How much of a file's start each guess looks at.
_UTF16_SAMPLE_BYTES = 4096
_BINARY_SAMPLE_BYTES = 65536
_CODE_PAGE_SAMPLE_BYTES = 1_000_000


def check_file(path: Path, limit: int) -> None:
    """Refuse a path that is not a file of at most `limit` bytes."""
    require(not path.is_dir(), f"{path} is a folder; give a file.")
    require(path.exists(), f"Cannot find the file {path}.")
    size = path.stat().st_size
    require(size <= limit, f"{path} has {size:,} bytes; the limit is {limit:,}.")


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes. A note says if its encoding was guessed."""
    check_file(path, limit)
    data, guessed_code_page = as_utf8(path.read_bytes(), name=str(path))
    if guessed_code_page:
        say(f"Note: {path} is not UTF-8, and is read as {guessed_code_page}.")
    return data.decode()


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The bytes as UTF-8 without a byte-order mark, and the code page if it had to be guessed.

    data: the content of a file.
    name: the file's name, for messages.
    encoding: its encoding, if the user has said it.
    """
    encoding = encoding or _wide_encoding(data)
    guessed_code_page = None
    not_text = f"{name} is not a text file, nor in another format that GDN reads."
    if encoding is None and not _is_utf8(data, name):
        require(b"\x00" not in data[:_BINARY_SAMPLE_BYTES].rstrip(_END_PADDING), not_text)
        guessed_code_page = guess_code_page(data, name)
        encoding = guessed_code_page
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            message = f"Cannot read {name} as {encoding}: {error}. Save it as UTF-8."
            raise InputError(message) from None

    # A file that was read with its mark and saved with another has two.
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(_END_PADDING)
    require(b"\x00" not in data[:_BINARY_SAMPLE_BYTES], not_text)
    return data, guessed_code_page


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the many zero bytes of UTF-16 show it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_UTF16_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) // 4:
        return None
    # An ASCII character has its zero byte second in little-endian, and first in big-endian.
    zeros_first = sample[0::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _is_utf8(data: bytes, name: str) -> bool:
    """Whether `data` is valid UTF-8.

    UTF-8 with a few stray bytes is refused, as any code page would garble its other letters.
    """
    if data.isascii():
        return True
    try:
        data.decode()
    except UnicodeDecodeError as error:
        sample = data[:_CODE_PAGE_SAMPLE_BYTES].decode(errors="replace")
        stray_count = sample.count(_REPLACEMENT_CHARACTER)
        valid_count = sum(not character.isascii() for character in sample) - stray_count
        line = data.count(b"\n", 0, error.start) + 1
        require(
            valid_count < 2 * stray_count,
            f"{name}, line {line}: a stray byte in a file that is otherwise UTF-8. Retype it.",
        )
        return False
    return True
