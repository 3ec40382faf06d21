"""Which files a user means by a path, which may be that of a folder or hold a pattern."""

import glob
import re
from pathlib import Path

NON_DATA_FILE = re.compile(
    r"(^|/)([.~]|__MACOSX/|_(success|committed|started|(common_)?metadata|temporary)|"
    r"(read_?me|licen[cs]e|citation|codebook|manifest|metadata_)[^/]*$)"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|gif|svg|json|ya?ml|toml|ini|db|log|py|r|rmd|do|m|jl"
    r"|ipynb|nlogox?|gaml|safetensors)$",
    re.IGNORECASE,
)
"""Matches the documentation, code and hidden files that accompany data in a folder or archive."""


def files_at(path: Path) -> list[Path]:
    """List a folder's data files, or expand a pattern such as `run*.csv` as Windows does not."""
    if path.is_dir():
        inside = [each.relative_to(path) for each in path.rglob("*") if each.is_file()]
        return sorted(path / each for each in inside if not NON_DATA_FILE.search(each.as_posix()))
    if not path.exists() and (matches := glob.glob(str(path))):
        return sorted(map(Path, matches))
    return [path]
