"""A results folder holds the whole old set of files or the whole new one."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from bayesnet_rel.cli import main
from bayesnet_rel.cli._output import claim_folder, folder, replacing

OLD = {"a": b"old a", "b": b"old b", "notes": b"mine"}


def contents(path):
    return {each.name: each.is_file() and each.read_bytes() for each in path.iterdir()}


@pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
@pytest.mark.parametrize(
    ("arguments", "files", "last"),
    [
        ("analyze rbts --method convolution", 4, "report.html"),
        ("som rbts --samples 200 --solves 50", 3, "labelled_map.png"),
        ("exceedance rbts --threshold 10 --method subset --samples 200", 1, "levels.csv"),
        ("maintenance rbts --order 1 --samples 2000", 2, "left_out.csv"),
        ("maintenance rbts --lines L1 --samples 2000", 2, "causes.csv"),
    ],
)
def test_a_full_disk_leaves_the_earlier_results(tmp_path, monkeypatch, arguments, files, last):
    (tmp_path / last).write_text("earlier")
    written = []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) == files:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    result = CliRunner().invoke(main, [*arguments.split(), "--out", str(tmp_path), "--overwrite"])
    assert result.exit_code == 1
    assert f"Cannot write {tmp_path / last} (No space left on device)" in result.stderr
    assert contents(tmp_path) == {last: b"earlier"}


@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("renames", range(7))
def test_a_run_may_stop_at_any_rename(tmp_path, monkeypatch, renames, is_killed):
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    rename, count = Path.rename, iter(range(99))

    def stopping(path, target):
        if next(count) == renames:
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Path, "rename", stopping)
        if is_killed:  # with no time to clean up, which the next run then does
            patch.setattr(folder, "_undo", lambda *_: None)
        with replacing(tmp_path, "abc") as new:
            for name in "ac":
                (new / name).write_text("new")
    claim_folder(tmp_path, "abc", overwrite=True)
    assert contents(tmp_path) == (OLD if renames < 6 else {"a": b"new", "c": b"new", "notes": b"mine"})
