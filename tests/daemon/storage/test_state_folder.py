import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from bms_service.daemon.storage.state_file import Saved, read
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import moment
from bms_service.errors import InputError


def state(number):
    return Saved(moment(), {"number": np.int64(number), "arrays": [np.eye(3).T[::2] / 3, np.zeros((0, 2))]})


def loaded(folder, pack="house", restore=lambda _: None):
    saved = folder.load(pack, restore)
    return saved and saved.pack["number"]


@pytest.fixture
def folder(tmp_path):
    folder = StateFolder(tmp_path / "state")
    folder.save("house", state(1))
    folder.save("house", state(2))
    yield folder
    folder.unlock()


def test_the_newest_state_comes_back(folder):
    np.testing.assert_equal(folder.load("house", lambda _: None).pack, state(2).pack)
    assert loaded(folder, "boat") is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data.replace(b'"number":2', b'"number":7'),
        lambda data: data.replace(b"state", b"st\xffte"),
        lambda _: b"[" * 100_000,
        lambda _: b'{"format": "other", "version": 9}',
    ],
)
def test_a_damaged_file_is_kept_and_the_last_good_one_used(folder, damage):
    newest, _ = folder.files("house")
    for round_number in (1, 2):
        folder.save("house", state(1))
        folder.save("house", state(2))
        damaged = damage(newest.read_bytes())
        newest.write_bytes(damaged)
        assert loaded(folder) == 1
        folder.save("house", state(3))
        assert (folder.path / f"house.json.damaged-{round_number}").read_bytes() == damaged


def test_state_that_the_pack_refuses_counts_as_damaged(folder):
    def restore(saved):
        if saved.pack["number"] == 2:
            raise InputError("weights do not sum to one")

    assert loaded(folder, restore=restore) == 1


def test_a_damaged_file_that_cannot_be_moved_is_not_overwritten(folder, monkeypatch):
    def read_only(*_):
        raise OSError(30, "Read-only file system")

    newest, _ = folder.files("house")
    newest.write_text("torn")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", read_only)
        assert loaded(folder) == 1
        with pytest.raises(OSError, match="Read-only"):
            folder.save("house", state(3))
    folder.save("house", state(3))
    assert (folder.path / "house.json.damaged-1").read_text() == "torn"


@pytest.mark.parametrize("renames_done", [0, 1])
def test_a_save_that_is_cut_short_leaves_the_last_whole_one(folder, monkeypatch, renames_done):
    allowed = iter(range(renames_done))

    def replace(source, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        os.replace(source, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        folder.save("house", state(3))
    assert loaded(folder) == 2


def test_a_draft_that_a_power_cut_left_is_removed_at_the_next_start(folder):
    folder.unlock()
    (folder.path / ".house.json.4711.part").write_text("torn")
    folder.lock()
    assert sorted(folder.path.iterdir()) == sorted(folder.files("house"))


@pytest.mark.parametrize("name", ["..", "house.json", "<b>Küche", "a\\b"])
def test_any_name_gets_a_file_of_its_own_inside_the_folder(folder, name):
    folder.save(name, state(5))
    assert folder.files(name)[0].resolve().parent == folder.path.resolve()
    assert (loaded(folder, name), loaded(folder)) == (5, 2)


def test_a_folder_that_was_removed_is_made_and_locked_again(folder):
    shutil.rmtree(folder.path)
    folder.save("house", state(3))
    assert read(folder.files("house")[0]).pack["number"] == 3
    with pytest.raises(InputError, match="another daemon"):
        StateFolder(folder.path).lock()
