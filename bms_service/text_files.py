"""Reading the small text files that users keep, and writing any file whole or not at all."""

import codecs
import os
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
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
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                if target.exists():  # a private file stays private
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.filename is not None and not str(error.filename).endswith(".part"):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
