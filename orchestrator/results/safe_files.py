"""Writing files as root in folders that other users may change at any moment.

Root follows no link but its own and those of the user who called sudo. For everyone else the
kernel's permissions do the job, and paths are used as they are.
"""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NO_FOLLOW = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
_MAX_LINKS = 40


@contextmanager
def open_folder(path: Path, *, create: bool = True) -> Iterator[Path]:
    """Yields a path that keeps leading to this folder, whatever is renamed or linked meanwhile."""
    if sys.platform != "linux" or os.geteuid() != 0:
        if create:
            path.mkdir(parents=True, exist_ok=True)
        yield path
        return
    handle = _walk(path, create)
    try:
        yield Path(f"/proc/{os.getpid()}/fd/{handle}")
    finally:
        os.close(handle)


def replace_file(path: Path, content: bytes) -> os.stat_result:
    """Write a new file and rename it into place, which replaces a link instead of following it."""
    with open_folder(path.parent) as folder:
        draft = folder / f".{secrets.token_hex(6)}.draft"
        try:
            with draft.open("xb") as file:
                file.write(content)
                status = os.fstat(file.fileno())
            draft.replace(folder / path.name)
        except OSError:
            draft.unlink(missing_ok=True)
            raise
    return status


def write_named_file(path: Path, content: bytes) -> None:
    """For a file that the user has named. It may be a device, or a link of the user's own."""
    with open_folder(path.parent, create=False) as folder:
        target = folder / path.name
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
        if folder != path.parent:
            if target.is_symlink() and not _is_trusted(target.lstat()):
                raise _foreign_link(path.name)
            flags |= 0 if target.is_symlink() else os.O_NOFOLLOW
        with os.fdopen(os.open(target, flags, 0o666), "wb") as file:
            file.write(content)


def give_to(path: Path, owner: tuple[int, int], *, recursive: bool) -> None:
    """Change the owner of a folder, and of what root has made in it."""
    with open_folder(path, create=False) as folder:
        # From the bottom up: once a folder is the user's, its entries can be swapped.
        for _, folders, files, handle in (
            os.fwalk(f"{folder}/.", topdown=False) if recursive else ()
        ):
            for name in (*files, *folders):
                with suppress(FileNotFoundError):
                    _give_entry(name, handle, owner)
        if folder.stat().st_uid == 0:
            os.chown(folder, *owner)


def _give_entry(name: str, folder: int, owner: tuple[int, int]) -> None:
    handle = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
    try:
        status = os.fstat(handle)
        # A file with a second name may be a hard link to one of the system's.
        is_plain = stat.S_ISREG(status.st_mode) and status.st_nlink == 1
        if status.st_uid == 0 and (is_plain or stat.S_ISDIR(status.st_mode)):
            os.chown(f"/proc/self/fd/{handle}", *owner)
    finally:
        os.close(handle)


def _walk(path: Path, create: bool) -> int:
    """Open a folder one name at a time, so that each link on the way is seen."""
    names, links = list(reversed(path.parts)), 0
    handle = os.open(".", os.O_PATH)
    try:
        while names:
            name = names.pop()
            try:
                entry = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=handle)
            except FileNotFoundError:
                if not create:
                    raise
                with suppress(FileExistsError):
                    os.mkdir(name, dir_fd=handle)
                entry = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=handle)
            status = os.fstat(entry)
            if stat.S_ISLNK(status.st_mode):
                target, links = Path(os.readlink("", dir_fd=entry)), links + 1
                os.close(entry)
                if not _is_trusted(status):
                    raise _foreign_link(name)
                if links > _MAX_LINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
                names += reversed(target.parts)
                continue
            os.close(handle)
            handle = entry
            if not stat.S_ISDIR(status.st_mode):
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
    except OSError:
        os.close(handle)
        raise
    return handle


def _is_trusted(link: os.stat_result) -> bool:
    return str(link.st_uid) in ("0", os.environ.get("SUDO_UID"))


def _foreign_link(name: str) -> OSError:
    return PermissionError(errno.EACCES, f"{name} is a link that another user owns")
