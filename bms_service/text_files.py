"""Reading the small text files that users keep, and writing any file whole or not at all."""

import codecs
import os
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bms_service.errors import InputError

MAX_TOML_BYTES = 4_000_000


def _decode(data: bytes) -> str:
    """A byte that is not UTF-8 becomes U+FFFD, which does no harm in a comment."""
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return (
        data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, however an editor saved it."""
    with path.open("rb") as file:
        data = file.read(MAX_TOML_BYTES + 1)
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over {MAX_TOML_BYTES // 10**6} MB; is it the right file?")
    text = _decode(data)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "\ufffd" in repr(tables):
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if "\ufffd" in line and not line.lstrip().startswith("#")), 1)
        raise InputError(
            f"{path}, line {number}, has a letter in an unknown code page; save the file as UTF-8"
        )
    return tables


@contextmanager
def atomically(path: Path, keep_old_as: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete, and on the disk."""
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            if path.exists():  # a private file stays private
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            path.replace(keep_old_as)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Those that a power cut left behind, in a folder that no other process writes to."""
    for draft in folder.glob(".*.part"):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """`atomically`, for a path that a user named: it may be a link, or a pipe or device."""
    try:
        is_stream = path.exists() and not path.is_file()
        with path.open("wb") if is_stream else atomically(path.resolve()) as file:
            yield file
    except OSError as error:
        if error.filename is not None and not str(error.filename).endswith(".part"):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
