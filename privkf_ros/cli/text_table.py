"""Plain-text tables."""

import itertools
import textwrap
from collections.abc import Sequence


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], wrap: int = 200) -> str:
    """Align the columns. A cell longer than `wrap` goes on in the next line."""
    lines = [
        line
        for row in [header, *rows]
        for line in itertools.zip_longest(*(textwrap.wrap(c, wrap) for c in row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
