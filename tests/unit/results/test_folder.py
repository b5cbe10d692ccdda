"""Claiming a result folder, and writing in one that another user can change."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.results.folder import ResultFolder
from orchestrator.results.safe_files import write_named_file
from tests.support import DATA, WATTLAB

OTHER_USER = 65534, 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="others are held back by permissions")


def claim_at_once(wanted):
    def claim(folder):
        try:
            folder.claim()
        except InputError:
            return None
        folder.write("lab.yml", "")
        return folder.path

    folders = [ResultFolder.choose("lab", wanted) for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        return [path for path in pool.map(claim, folders) if path]


def test_of_many_claims_to_one_folder_no_two_succeed():
    for attempt in range(20):
        assert claim_at_once(Path(f"out{attempt}")) == [Path(f"out{attempt}")]


def test_claims_without_a_name_each_get_a_folder():
    assert len(set(claim_at_once(None))) == 8


def test_of_two_commands_with_one_out_one_is_refused():
    command = [*WATTLAB, "simulate", DATA / "verdict/five.yml", "--out", "out"]
    both = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    errors = "".join(process.communicate()[1] for process in both)
    assert sorted(process.returncode for process in both) == [0, 2]
    assert "out: exists and is not empty" in errors


def other_users_symlink(name, target):
    Path(name).symlink_to(Path(target).absolute())
    os.chown(name, *OTHER_USER, follow_symlinks=False)


@as_root
@pytest.mark.parametrize("name", ["junit.xml", "links.csv", "plans"])
def test_root_writes_through_no_link_of_another_user(name):
    Path("precious").mkdir()
    Path("precious/001.json").write_text("mine")
    folder = ResultFolder(Path("out"))
    folder.claim()
    folder.defers_errors = True
    folder.append_rows("links.csv", [["first"]])
    Path("out", name).unlink(missing_ok=True)
    other_users_symlink(f"out/{name}", "precious" if name == "plans" else "precious/001.json")

    folder.write("junit.xml", "theirs")
    folder.append_rows("links.csv", [["theirs"]])
    folder.write("plans/001.json", "theirs")
    assert [path.read_text() for path in Path("precious").iterdir()] == ["mine"]
    assert (folder.failure is None) == (name == "junit.xml")


@as_root
def test_root_refuses_a_folder_or_a_file_that_is_another_users_link():
    Path("elsewhere").mkdir()
    other_users_symlink("out", "elsewhere")
    with pytest.raises(InputError, match="out is a link that another user owns"):
        ResultFolder.choose("lab", Path("out")).claim()
    other_users_symlink("plan.svg", "elsewhere/file")
    with pytest.raises(PermissionError):
        write_named_file(Path("plan.svg"), b"")
    assert not list(Path("elsewhere").iterdir())


@as_root
def test_chown_to_the_sudo_user_skips_files_linked_from_outside(monkeypatch):
    Path("precious").write_text("")
    folder = ResultFolder(Path("out"))
    folder.claim()
    folder.write("result.json", "")
    os.link("precious", "out/hard")
    other_users_symlink("out/soft", "precious")
    monkeypatch.setenv("SUDO_UID", str(OTHER_USER[0]))
    folder.finalise()
    assert (Path("out/result.json").stat().st_uid, Path("precious").stat().st_uid) == (65534, 0)
