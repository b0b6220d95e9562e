"""The folder of saved state: its lock, and for each pack the newest file and the one before."""

import fcntl
import itertools
import os
import zlib
from collections.abc import Callable
from pathlib import Path

from bms_service.daemon.file_names import file_stem
from bms_service.daemon.logs import log
from bms_service.daemon.storage.state_file import NewerFormatError, Saved, encode, read
from bms_service.errors import InputError
from bms_service.text_files import atomically, remove_drafts


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._to_set_aside: dict[Path, str] = {}
        self._saved_frames: dict[str, tuple[int, int]] = {}

    def lock(self) -> None:
        """The lock is on the folder itself, so it holds on a read-only disk and ends with the process."""
        if self._descriptor is not None:
            if self.path.exists() and os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
                return
            self.unlock()  # the folder was removed or replaced
        self.path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                raise InputError(
                    f"another daemon is using {self.path}; stop it, or give this one its own state_dir"
                ) from None
            raise
        self._descriptor = descriptor
        remove_drafts(self.path)

    def unlock(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def files(self, pack: str) -> tuple[Path, Path]:
        """The newest, and the one before."""
        return self.path / f"{file_stem(pack)}.json", self.path / f"{file_stem(pack)}.json.previous"

    def _frames_file(self, pack: str) -> Path:
        """The learner's frames are many and change seldom, so they are written apart, to spare an SD card."""
        return self.path / f"{file_stem(pack)}.json.frames"

    def _with_frames(self, pack: str, saved: Saved) -> Saved:
        path, learner = self._frames_file(pack), saved.pack.get("learner")
        if isinstance(learner, dict) and os.path.lexists(path):
            try:
                learner["frames"] = read(path).pack
            except (ValueError, OSError) as error:
                self._note_damage(pack, path, error)
        return saved

    def _without_frames(self, pack: str, saved: Saved) -> Saved:
        """Writes them, if they have changed."""
        if not (learner := saved.pack.get("learner")):
            return saved
        frames = learner["frames"]
        stamp = (zlib.crc32(frames["hours"]), frames["solved"])
        if stamp != self._saved_frames.get(pack) or not self._frames_file(pack).exists():
            with atomically(self._frames_file(pack)) as file:
                file.write(encode(Saved(saved.last_sample, frames)))
            self._saved_frames[pack] = stamp
        return Saved(saved.last_sample, saved.pack | {"learner": learner | {"frames": None}})

    def _note_damage(self, pack: str, path: Path, error: Exception) -> None:
        log.warning(f"{path} is damaged, and is set aside: {error}", reason="state_damaged", pack=pack)
        self._set_aside(path, "damaged")

    def load(self, pack: str, restore: Callable[[Saved], None]) -> Saved | None:
        """The newest state that can be read and that `restore` takes. Any other is set aside."""
        for path in self.files(pack):
            if not os.path.lexists(path):
                continue
            try:
                saved = self._with_frames(pack, read(path))
                restore(saved)
            except NewerFormatError:
                raise
            except (ValueError, OSError) as error:
                self._note_damage(pack, path, error)
            else:
                return saved
        return None

    def discard(self, pack: str) -> None:
        for path in (*self.files(pack), self._frames_file(pack)):
            if os.path.lexists(path):
                self._set_aside(path, "discarded")

    def save(self, pack: str, saved: Saved) -> None:
        """Whenever this is cut short, one of the two files holds the last state that was saved whole."""
        self.lock()
        newest, previous = self.files(pack)
        for path in (newest, previous, self._frames_file(pack)):
            if path in self._to_set_aside:
                self._move_aside(path)
        saved = self._without_frames(pack, saved)
        with atomically(newest, keep_old_as=previous) as file:
            file.write(encode(saved))
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def _set_aside(self, path: Path, label: str) -> None:
        self._to_set_aside[path] = label
        try:
            self._move_aside(path)
        except OSError as error:
            log.warning(f"{path} cannot be moved yet, and is left as it is: {error.strerror}")

    def _move_aside(self, path: Path) -> None:
        names = (path.with_name(f"{path.name}.{self._to_set_aside[path]}-{n}") for n in itertools.count(1))
        if os.path.lexists(path):
            path.rename(next(name for name in names if not os.path.lexists(name)))
        del self._to_set_aside[path]
