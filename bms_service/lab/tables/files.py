"""Tells text from a workbook by its content, since cyclers often give the wrong extension."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from bms_service.errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"
PARQUET_MAGIC = b"PAR1"
WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[BufferedIOBase, BufferedIOBase]]:
    """The content, unpacked if it is gzip, and the file under it, whose position gives the progress."""
    if path.exists() and not path.is_file():
        raise InputError("it is a folder or a pipe; name a file")
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP_MAGIC):
            yield file, file
            return
        try:
            with gzip.GzipFile(fileobj=file) as content:
                yield content, file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("its gzip data is cut short or damaged; unpack what is left with zcat") from None


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before any message about it."""
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
