import errno
import os
import stat
from pathlib import Path

import pytest

import ssm_epi as se
from ssm_epi.disk import can_write_in, exchange, hidden_folder


def contents(folder):
    return {str(x.relative_to(folder)): x.is_file() and x.read_text() for x in folder.rglob("*")}


@pytest.fixture
def files(tmp_path):
    """An exchange of five moves, which empties one folder and makes another."""
    folder, stage = tmp_path / "results", tmp_path / "stage"
    old = [folder / "a", folder / "b", folder / "gone" / "c"]
    new = {stage / "a": folder / "a", stage / "d": folder / "made" / "d"}
    for file in (*old, *new, folder / "notes"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("new" if file in new else "old")
    return folder, old, new


def refuse_moves(monkeypatch, refused):
    rename, moves = Path.rename, []

    def perhaps(source, target):
        moves.append(source)
        if len(moves) - 1 in refused:
            raise PermissionError(errno.EACCES, "It is used by another process")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", perhaps)


def test_an_exchange_leaves_the_new_files_and_the_users(files):
    exchange(*files)
    expected = {"a": "new", "made": False, str(Path("made/d")): "new", "notes": "old"}
    assert contents(files[0]) == expected


@pytest.mark.parametrize("move", range(5))
def test_whichever_move_fails_nothing_changes(files, move, monkeypatch):
    before = contents(files[0])
    refuse_moves(monkeypatch, {move})
    with pytest.raises(se.OptionError, match=r"another process\. No file was changed"):
        exchange(*files)
    assert contents(files[0]) == before


def test_old_files_that_cannot_be_put_back_are_kept_and_named(files, monkeypatch):
    refuse_moves(monkeypatch, range(4, 99))
    with pytest.raises(se.OptionError, match="missing earlier files are in") as error:
        exchange(*files)
    aside = Path(str(error.value).rpartition(" are in ")[2].removesuffix("."))
    assert sorted(x.name for x in aside.rglob("?")) == ["a", "b", "c"]


def test_whether_a_folder_can_be_written_is_found_by_trying(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: True)  # as on Windows
    assert (can_write_in(tmp_path), can_write_in(tmp_path / "absent")) == (True, False)
    assert not list(tmp_path.iterdir())


def test_results_are_staged_in_a_folder_that_is_not_private(tmp_path):
    (tmp_path / "usual").mkdir()
    with hidden_folder(tmp_path) as stage:
        assert stat.filemode(stage.stat().st_mode) == stat.filemode(
            (tmp_path / "usual").stat().st_mode
        )
    assert not stage.exists()
