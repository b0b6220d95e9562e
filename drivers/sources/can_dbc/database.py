"""Reads a DBC file, and finds signals in it."""

import codecs
import difflib
import re
from collections import defaultdict
from pathlib import Path

import cantools.database
from cantools.database.can import Database, Message, Signal

from drivers.contract import OpenError

MAX_FILE_BYTES = 16 * 2**20


def load_database(path: Path) -> Database:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise OpenError(f"{path}: {error.strerror}; set dbc to the path of a DBC file") from None
    if len(content) > MAX_FILE_BYTES:
        raise OpenError(f"{path} is over 16 MiB; give a DBC file with the battery's messages only")
    try:
        text = re.sub("\r\n?", "\n", _text(content))
        # Not strict: vendors' files often have overlapping signals in messages that we never read.
        database = cantools.database.load_string(text, database_format="dbc", strict=False)
    except Exception as error:  # the parser lets several kinds through
        cause = " ".join(str(error).split())[:200]
        raise OpenError(f"{path} is not a valid DBC file ({cause!a}); export it again") from None
    assert isinstance(database, Database)
    return database


def _text(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")  # what Vector's editor writes


class SignalFinder:
    def __init__(self, database: Database) -> None:
        self._places: dict[str, list[tuple[Message, Signal]]] = defaultdict(list)
        for message in database.messages:
            for signal in message.signals:
                self._places[signal.name].append((message, signal))
                self._places[f"{message.name}.{signal.name}"].append((message, signal))

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def find(self, name: str) -> tuple[Message, Signal]:
        if name not in self._places:
            close = difflib.get_close_matches(name, self._places, n=1)
            remedy = f"did you mean {close[0]}?" if close else "check the name against its SG_ lines"
            raise OpenError(f"the DBC file has no signal {name!r}; {remedy}")
        place, *others = self._places[name]
        if others:
            choices = " or ".join(f"{message.name}.{signal.name}" for message, signal in [place, *others[:3]])
            raise OpenError(f"several messages have a signal {name}; write {choices}")
        return place

    def beside(self, message: Message, name: str) -> Signal:
        """A flag or an index, which means something only in the frame that carries its value."""
        full_name = f"{message.name}.{name.removeprefix(f'{message.name}.')}"
        if full_name not in self._places and name in self._places:
            raise OpenError(f"{name} must be in the same message as its value, {message.name}")
        return self.find(full_name)[1]
