"""Finds frames in a stream of bytes that may be noisy, split or joined."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

Message = TypeVar("Message")

NOISE = "noise"
BAD_CHECKSUM = "bad_checksum"
BAD_FRAME = "bad_frame"
ECHO = "echo"


class Decoder(ABC, Generic[Message]):
    """Takes bytes in pieces of any size. It never raises, and holds little more than one frame."""

    def __init__(self) -> None:
        self.faults: Counter[str] = Counter()
        """What was skipped: bytes for NOISE, frames for the other reasons. The caller may clear it."""
        self.complaint = ""
        """Explains the latest fault whose reason is the codec's own."""
        self._buffer = b""

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer)

    @abstractmethod
    def feed(self, data: bytes) -> list[Message]:
        """The messages that `data` completes."""

    def flush(self) -> None:
        """Give up on an unfinished frame, so that its bytes are never joined to later ones."""
        self._skip(self.pending_bytes)
        self._buffer = b""

    def _skip(self, count: int) -> None:
        if count:
            self.faults[NOISE] += count


class FrameDecoder(Decoder[Message]):
    """For frames with a start marker, a length and a checksum."""

    header: ClassVar[re.Pattern[bytes]]
    """Matches the first `header_bytes` of every frame."""
    header_bytes: ClassVar[int]

    @abstractmethod
    def _frame_bytes(self, header: bytes) -> int | Sequence[int]:
        """The frame's length. If the header leaves it open, each that is possible, the shortest first."""

    @abstractmethod
    def _is_intact(self, frame: bytes) -> bool: ...

    @abstractmethod
    def _is_request(self, frame: bytes) -> bool: ...

    @abstractmethod
    def _decode(self, frame: bytes) -> Message | None:
        """None if the frame is intact but makes no sense."""

    def _is_sure_start(self, header: bytes) -> bool:
        """Whether to wait for this frame's end, where its payload could pass for a shorter frame."""
        return False

    def feed(self, data: bytes) -> list[Message]:
        buffer = self._buffer + data
        messages = []
        done = position = 0
        unfinished: int | None = None
        while header := self.header.search(buffer, position):
            start = header.start()
            end = self._end(buffer, start, self._frame_bytes(header[0]))
            position = start + 1  # markers occur inside payloads, so a failure moves on by one byte only
            if end is None:
                if unfinished is None:  # otherwise it is scanned again with the next bytes
                    self.faults[BAD_CHECKSUM] += 1
            elif end > len(buffer):
                # Keep looking: a false start with a long length must not hold up the frames behind it.
                unfinished = start if unfinished is None else unfinished
                if self._is_sure_start(header[0]):
                    break
            else:
                frame = buffer[start:end]
                self._skip(start - done)
                done = position = end
                unfinished = None
                if self._is_request(frame):
                    self.faults[ECHO] += 1
                elif (message := self._decode(frame)) is None:
                    self.faults[BAD_FRAME] += 1
                else:
                    messages.append(message)
        keep = max(done, len(buffer) - self.header_bytes + 1) if unfinished is None else unfinished
        self._skip(keep - done)
        self._buffer = buffer[keep:]
        return messages

    def _end(self, buffer: bytes, start: int, lengths: int | Sequence[int]) -> int | None:
        """Where the intact frame at `start` ends, or may yet end. None if there is none."""
        for length in (lengths,) if isinstance(lengths, int) else lengths:
            end = start + length
            if end > len(buffer) or self._is_intact(buffer[start:end]):
                return end
        return None
