"""Writes files safely as root in folders that other users may change at any moment.

Root follows only symbolic links that belong to root or to the user who called sudo. For all other
users the kernel's permission checks are enough, and paths are used as they are.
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
"""Flags for `os.open` that neither follow a symbolic link nor block on a FIFO."""
_MAX_SYMLINKS = 40


@contextmanager
def open_folder(path: Path, *, create: bool = True) -> Iterator[Path]:
    """Open a folder, and yield a path to use for it.

    For root, the path goes through a file descriptor in /proc, so it keeps leading to this folder
    whatever is renamed or linked meanwhile.
    """
    if sys.platform != "linux" or os.geteuid() != 0:
        if create:
            path.mkdir(parents=True, exist_ok=True)
        yield path
        return
    fd = _open_checking_links(path, create)
    try:
        yield Path(f"/proc/{os.getpid()}/fd/{fd}")
    finally:
        os.close(fd)


def replace_file(path: Path, content: bytes) -> os.stat_result:
    """Write a new file and rename it into place, which replaces a link instead of following it."""
    with open_folder(path.parent) as folder:
        temporary = folder / f".{secrets.token_hex(6)}.draft"
        try:
            with temporary.open("xb") as file:
                file.write(content)
                status = os.fstat(file.fileno())
            temporary.replace(folder / path.name)
        except OSError:
            temporary.unlink(missing_ok=True)
            raise
    return status


def write_named_file(path: Path, content: bytes) -> None:
    """Write in place to a file that the user named, which may be a device or the user's link."""
    with open_folder(path.parent, create=False) as folder:
        target = folder / path.name
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
        # The paths differ only for root.
        if folder != path.parent:
            if target.is_symlink() and not _is_trusted(target.lstat()):
                raise _untrusted_link_error(path.name)
            if not target.is_symlink():
                flags |= os.O_NOFOLLOW
        with os.fdopen(os.open(target, flags, 0o666), "wb") as file:
            file.write(content)


def change_owner(path: Path, owner: tuple[int, int], *, recursive: bool) -> None:
    """Give a folder of root's to a (uid, gid) and, if `recursive`, what root created in it."""
    with open_folder(path, create=False) as folder:
        if recursive:
            # From the bottom up: once a folder is the user's, its entries can be swapped.
            for _, folders, files, folder_fd in os.fwalk(f"{folder}/.", topdown=False):
                for name in (*files, *folders):
                    with suppress(FileNotFoundError):
                        _change_entry_owner(name, folder_fd, owner)
        if folder.stat().st_uid == 0:
            os.chown(folder, *owner)


def _change_entry_owner(name: str, folder_fd: int, owner: tuple[int, int]) -> None:
    fd = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder_fd)
    try:
        status = os.fstat(fd)
        # A file with a second name may be a hard link to one of the system's.
        is_plain = stat.S_ISREG(status.st_mode) and status.st_nlink == 1
        if status.st_uid == 0 and (is_plain or stat.S_ISDIR(status.st_mode)):
            os.chown(f"/proc/self/fd/{fd}", *owner)
    finally:
        os.close(fd)


def _open_checking_links(path: Path, create: bool) -> int:
    """Open a folder one component at a time, checking each link, and return its descriptor."""
    names = list(reversed(path.parts))
    symlink_count = 0
    fd = os.open(".", os.O_PATH)
    try:
        while names:
            name = names.pop()
            try:
                entry_fd = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=fd)
            except FileNotFoundError:
                if not create:
                    raise
                with suppress(FileExistsError):
                    os.mkdir(name, dir_fd=fd)
                entry_fd = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=fd)
            status = os.fstat(entry_fd)
            if stat.S_ISLNK(status.st_mode):
                target = Path(os.readlink("", dir_fd=entry_fd))
                symlink_count += 1
                os.close(entry_fd)
                if not _is_trusted(status):
                    raise _untrusted_link_error(name)
                if symlink_count > _MAX_SYMLINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
                names += reversed(target.parts)
                continue
            os.close(fd)
            fd = entry_fd
            if not stat.S_ISDIR(status.st_mode):
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
    except OSError:
        os.close(fd)
        raise
    return fd


def _is_trusted(link: os.stat_result) -> bool:
    """Return whether a symbolic link belongs to root or to the user who called sudo."""
    return str(link.st_uid) in ("0", os.environ.get("SUDO_UID"))


def _untrusted_link_error(name: str) -> OSError:
    return PermissionError(errno.EACCES, f"{name} is a link that another user owns")
