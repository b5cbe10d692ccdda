"""The files in a folder or an archive, read one at a time and never written to disk."""

import io
import os
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats import size_limits
from orchestrator.formats.compression import UNPACK_ERRORS, damaged, head_of, open_unpacked
from orchestrator.formats.text_file import read_bytes, too_large

_ZIP_MARKS = (b"PK\3\4", b"PK\5\6")
_FORMAT_ERRORS = (tarfile.TarError, zipfile.BadZipFile, struct.error, ValueError, RuntimeError)


@dataclass(frozen=True)
class ArchiveMember:
    name: str
    size: int
    read: Callable[[], bytes] | None
    """Valid until the next member is taken. None for a link or a device."""


def is_archive(head: bytes) -> bool:
    return head.startswith(_ZIP_MARKS) or head[257:263] in (b"ustar\0", b"ustar ")


def members(path: Path) -> Iterator[ArchiveMember]:
    budget = ExpansionLimit.of(path)
    if path.is_dir():
        listed = _in_folder(path)
    elif head_of(path).startswith(_ZIP_MARKS):
        listed = _in_zip(path)
    else:
        listed = _in_tar(path, ExpansionLimit.of(path))
    with _damage_reported(path):
        for member in listed:
            budget.count_member()
            budget.spend(member.size)
            yield member


def content_of(path: Path, member: ArchiveMember) -> bytes:
    if member.size > size_limits.MAX_FILE_BYTES:
        raise too_large(path / member.name)
    with _damage_reported(path):
        return member.read() if member.read else b""


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (*UNPACK_ERRORS, *_FORMAT_ERRORS) as error:
        raise damaged(path, error) from None


@dataclass
class ExpansionLimit:
    """How far a folder or an archive may expand."""

    path: Path
    limit: int
    spent: int = 0
    members: int = 0

    @classmethod
    def of(cls, path: Path) -> "ExpansionLimit":
        if path.is_dir():
            return cls(path, size_limits.MAX_SERIES_BYTES)
        allowed = max(size_limits.MAX_FILE_BYTES, path.stat().st_size * size_limits.MAX_EXPANSION)
        return cls(path, min(allowed, size_limits.MAX_SERIES_BYTES))

    def spend(self, size: int) -> None:
        self.spent += size
        if self.spent > self.limit:
            raise InputError(
                f"{self.path}: expands past its limit of {self.limit >> 20} MiB. "
                "Give a folder with the matrices that you need."
            )

    def count_member(self) -> None:
        self.members += 1
        if self.members > size_limits.MAX_MEMBERS:
            raise InputError(
                f"{self.path}: more than {size_limits.MAX_MEMBERS:,} files. Give a shorter series."
            )


class _CountingReader(io.RawIOBase):
    """Counts all that a tar expands to, since its headers can be as large as its files."""

    def __init__(self, stream: io.BufferedIOBase, budget: ExpansionLimit) -> None:
        self._stream, self._budget = stream, budget

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(size)
        self._budget.spend(len(data))
        return data


def _in_folder(folder: Path) -> Iterator[ArchiveMember]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}.")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        hidden = [name for name in folders if name.startswith(".")]
        folders[:] = sorted(set(folders) - set(hidden))
        for path in (Path(parent, name) for name in sorted(hidden + files)):
            name = path.relative_to(folder).as_posix()
            if path.is_file():
                yield ArchiveMember(name, path.stat().st_size, partial(read_bytes, path))
            else:
                yield ArchiveMember(name, 0, None)


def _in_tar(path: Path, budget: ExpansionLimit) -> Iterator[ArchiveMember]:
    def read(entry: tarfile.TarInfo) -> bytes:
        file = archive.extractfile(entry)
        return file.read() if file else b""

    with open_unpacked(path) as stream:
        metered = _CountingReader(stream, budget)
        with tarfile.open(fileobj=metered, mode="r|") as archive:
            for entry in archive:
                if entry.size < 0:
                    raise damaged(path, "a file has a negative size")
                if entry.isdir():
                    budget.count_member()
                else:
                    reader = partial(read, entry) if entry.isfile() else None
                    yield ArchiveMember(entry.name.lstrip("/"), entry.size, reader)
            # tarfile takes a broken header for the end, which would shorten the series unseen.
            if not archive.fileobj or archive.fileobj.read(512) != bytes(512):
                raise damaged(path, "the end of the archive is missing")
        # Reading to the end checks the compressor's checksum.
        while metered.read(2**20):
            pass


def _in_zip(path: Path) -> Iterator[ArchiveMember]:
    def read(entry: zipfile.ZipInfo) -> bytes:
        # Only these two methods can be expanded a bounded piece at a time.
        plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if entry.flag_bits & 1 or not plain:
            raise InputError(
                f"{path}: {entry.filename} has a password or an unusual compression. "
                "Unpack the archive and give the folder."
            )
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)

    with zipfile.ZipFile(path) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{path}: spreadsheets are not read. Save the sheet as CSV.")
        for entry in archive.infolist():
            if not entry.filename.endswith("/"):
                name = entry.filename.replace("\\", "/").lstrip("/")
                yield ArchiveMember(name, entry.file_size, partial(read, entry))
