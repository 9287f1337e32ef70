"""A file as rows of text cells, and the limits on its size."""

import re
import unicodedata
from dataclasses import dataclass
from typing import TypeAlias

from mcstudy.errors import InputError

MAX_BYTES = 32_000_000
MAX_CELLS = 10_000_000
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 4_000_000
MAX_SERIES = 10_000
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

Row: TypeAlias = tuple[int, list[str]]
"""A line's number in the file, and its cells."""


@dataclass(frozen=True)
class Grid:
    """A file's rows. `separator` is the name of a text file's separator, or None for a workbook."""

    rows: list[Row]
    separator: str | None


def too_many_cells() -> InputError:
    return InputError(f"The table has over {MAX_CELLS:,} cells. Save only the series you need.")


def plain(text: str) -> str:
    """One spelling for accents, digits and spaces. Superscripts mark footnotes and must not become digits."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", re.sub("(?<=[0-9])[¹²³⁰⁴-⁹]+", "*", text.translate(_INVISIBLE)))
