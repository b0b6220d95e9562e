"""Results: never written over an input, and printed safely."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from bms_service.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    taken = list(inputs)
    for path in filter(None, outputs):
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(f"writing {path} would overwrite {other}; choose another name")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}; make it, or choose another path")
        taken.append(path)


def printable(text: str) -> str:
    """A user's text, with nothing in it that a terminal would obey or fail to encode."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text)
    encoding = sys.stdout.encoding or "ascii"
    return shown.encode(encoding, "replace").decode(encoding)


def say(lines: Iterable[str], file: TextIO | None = None) -> None:
    print("\n".join(map(printable, lines)), file=file, flush=True)


def text_table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    """A Markdown table, aligned so that it reads well in a terminal too."""
    cells = [[printable(cell).replace("|", "/") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * w if i < text_columns else "-" * (w - 1) + ":" for i, w in enumerate(widths)])
    lines = [
        [cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        for row in cells
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
