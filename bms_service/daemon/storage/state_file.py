"""The format of one pack's saved state."""

import base64
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bms_service.daemon.storage.time_away import Moment
from bms_service.errors import InputError

FORMAT = "bms-service state"
VERSION = 1
MAX_FILE_BYTES = 256 * 2**20


@dataclass(frozen=True, slots=True)
class Saved:
    last_sample: Moment
    pack: dict[str, Any]


class _Header(msgspec.Struct):
    format: str
    version: int


class _Envelope(_Header):
    crc32: int
    content: msgspec.Raw


class NewerFormatError(InputError):
    pass


def encode(saved: Saved) -> bytes:
    content = msgspec.json.encode(saved, enc_hook=_packed)
    return msgspec.json.encode(_Envelope(FORMAT, VERSION, zlib.crc32(content), msgspec.Raw(content))) + b"\n"


def read(path: Path) -> Saved:
    """Raises ValueError or OSError for a damaged file."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError("it is too large")
    data = path.read_bytes()
    try:
        header = msgspec.json.decode(data, type=_Header)
        if header.format != FORMAT:
            raise ValueError("it is not saved state")
        if header.version > VERSION:
            raise NewerFormatError(
                f"{path} has state format version {header.version}, and this release reads up to {VERSION}; "
                "upgrade bms-service, or start afresh with bms run --discard-state"
            )
        envelope = msgspec.json.decode(data, type=_Envelope)
        if zlib.crc32(envelope.content) != envelope.crc32:
            raise ValueError("its checksum is wrong")
        saved = msgspec.json.decode(envelope.content, type=Saved)
        return Saved(saved.last_sample, _unpacked(saved.pack))
    except (msgspec.DecodeError, RecursionError, KeyError, TypeError) as error:
        raise ValueError(str(error)) from None


def _packed(array: Any) -> Any:
    """As bytes, an array is exact, half the size that it has as text, and far quicker to write."""
    if isinstance(array, np.generic):
        return array.item()
    return {"dtype": array.dtype.str, "shape": array.shape, "base64": array.tobytes()}


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict) and "base64" in value:
        data = bytearray(base64.b64decode(value["base64"]))
        return np.frombuffer(data, value["dtype"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _unpacked(item) for key, item in value.items()}
    return [_unpacked(item) for item in value] if isinstance(value, list) else value
