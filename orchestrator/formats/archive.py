"""Reads the files in a folder or an archive, one at a time and without writing to disk."""

import io
import os
import re
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats import size_limits
from orchestrator.formats.compression import (
    DECOMPRESSION_ERRORS,
    damaged_file_error,
    open_decompressed,
    read_head,
)
from orchestrator.formats.size_limits import MIB
from orchestrator.formats.text_file import read_bytes, too_large_error

_ZIP_MAGICS = (b"PK\3\4", b"PK\5\6")
_ZIP_ENCRYPTED_FLAG = 0x1
_ZIP_ENTRY_MAGIC = b"PK\1\2"
_TAR_SIZE_FIELD = slice(124, 136)
_TAR_TYPE_FIELD = slice(156, 157)
_TAR_TYPES_WITHOUT_CONTENT = (b"1", b"2", b"3", b"4", b"5", b"6")
# These headers hold a long name or other details of the next one.
_TAR_EXTENSION_TYPES = (b"x", b"X", b"g", b"L", b"K")
_TAR_MAGICS = (b"ustar\0", b"ustar ")
_TAR_MAGIC_FIELD = slice(257, 263)
# Excel and OpenDocument workbooks are zip files with one of these members.
_SPREADSHEET_MEMBERS = {"[Content_Types].xml", "mimetype"}
_ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, struct.error, ValueError, RuntimeError)


@dataclass(frozen=True)
class ArchiveMember:
    """One file in a folder or an archive."""

    name: str
    size: int
    read: Callable[[], bytes] | None
    """Returns the content, until the next member is taken. None for a link or a device."""


@dataclass
class ExpansionLimit:
    """Counts the bytes and files read from a folder or an archive, to stop decompression bombs."""

    path: Path
    max_bytes: int
    byte_count: int = 0
    member_count: int = 0

    @classmethod
    def for_path(cls, path: Path) -> "ExpansionLimit":
        """Return a fresh limit. That of an archive grows with its size on disk."""
        if path.is_dir():
            return cls(path, size_limits.MAX_SERIES_BYTES)
        max_expanded_bytes = path.stat().st_size * size_limits.MAX_EXPANSION_RATIO
        max_bytes = max(size_limits.MAX_FILE_BYTES, max_expanded_bytes)
        return cls(path, min(max_bytes, size_limits.MAX_SERIES_BYTES))

    def count_bytes(self, size: int) -> None:
        self.byte_count += size
        if self.byte_count > self.max_bytes:
            raise InputError(
                f"{self.path}: expands past its limit of {self.max_bytes // MIB} MiB. "
                "Give a folder with the matrices that you need."
            )

    def count_member(self, count: int = 1) -> None:
        self.member_count += count
        if self.member_count > size_limits.MAX_MEMBERS:
            raise InputError(
                f"{self.path}: more than {size_limits.MAX_MEMBERS:,} files. Give a shorter series."
            )


def is_archive(head: bytes) -> bool:
    """Return whether these are the first bytes of a zip or tar file."""
    return head.startswith(_ZIP_MAGICS) or head[_TAR_MAGIC_FIELD] in _TAR_MAGICS


def iter_members(path: Path) -> Iterator[ArchiveMember]:
    """Yield the files of a folder, a zip file or a tar file, within the expansion limit.

    The sizes and the count are checked before the first file, and again as the files are read.
    """
    limit = ExpansionLimit.for_path(path)
    if path.is_dir():
        members = _checked_first(path, _folder_members(path))
    elif read_head(path).startswith(_ZIP_MAGICS):
        members = _zip_members(path)
    else:
        with _report_damage(path):
            _check_tar_headers(path)
        members = _tar_members(path, ExpansionLimit.for_path(path))
    with _report_damage(path):
        for member in members:
            limit.count_member()
            limit.count_bytes(member.size)
            yield member


def read_member(path: Path, member: ArchiveMember) -> bytes:
    """Return the content of the member that `iter_members(path)` yielded last."""
    if member.size > size_limits.MAX_FILE_BYTES:
        raise too_large_error(path / member.name)
    with _report_damage(path):
        return member.read() if member.read else b""


@contextmanager
def _report_damage(path: Path) -> Iterator[None]:
    """Turn the errors of the archive and compression libraries into an `InputError`."""
    try:
        yield
    except (*DECOMPRESSION_ERRORS, *_ARCHIVE_ERRORS) as error:
        raise damaged_file_error(path, error) from None


def _checked_first(path: Path, members: Iterable[ArchiveMember]) -> Iterator[ArchiveMember]:
    """Yield the members once all have been counted. They must be readable in any order."""
    limit = ExpansionLimit.for_path(path)
    checked = []
    for member in members:
        limit.count_member()
        limit.count_bytes(member.size)
        checked.append(member)
    yield from checked


def _check_tar_headers(path: Path) -> None:
    """Check the sizes and the count in a tar file, which has no index.

    `tarfile` takes far longer for each header. Any that is unusual is left for it to judge.
    """
    limit = ExpansionLimit.for_path(path)
    with open_decompressed(path) as stream:
        while size_field := (header := stream.read(tarfile.BLOCKSIZE))[_TAR_SIZE_FIELD]:
            if not re.fullmatch(rb" *[0-7]+[ \0]*", size_field):
                return
            kind = header[_TAR_TYPE_FIELD]
            size = 0 if kind in _TAR_TYPES_WITHOUT_CONTENT else int(size_field.strip(b" \0"), 8)
            size += -size % tarfile.BLOCKSIZE
            limit.count_member(kind not in _TAR_EXTENSION_TYPES)
            limit.count_bytes(tarfile.BLOCKSIZE + size)
            if size:
                stream.seek(size, os.SEEK_CUR)


class _ZipIndexGuard(io.BufferedReader):
    """A zip file whose index is counted as `zipfile` reads it, before it builds any entry."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._path = path
        self.is_reading_index = True

    def read(self, size: int | None = -1) -> bytes:
        if not self.is_reading_index:
            return super().read(size)
        # `zipfile` reads the whole index at once, whatever number of entries the archive declares.
        if size and size > size_limits.MAX_FILE_BYTES:
            raise InputError(f"{self._path}: its list of files is too long. Give a shorter series.")
        data = super().read(size)
        ExpansionLimit.for_path(self._path).count_member(data.count(_ZIP_ENTRY_MAGIC))
        return data


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip file, unless its index lists too many files or too many bytes."""
    with _ZipIndexGuard(path) as file, zipfile.ZipFile(file) as archive:
        file.is_reading_index = False
        total_bytes = sum(entry.file_size for entry in archive.infolist())
        ExpansionLimit.for_path(path).count_bytes(total_bytes)
        yield archive


class _CountingReader(io.RawIOBase):
    """Counts every byte of a tar stream, since its headers can be as large as its files."""

    def __init__(self, stream: io.BufferedIOBase, limit: ExpansionLimit) -> None:
        self._stream = stream
        self._limit = limit

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(size)
        self._limit.count_bytes(len(data))
        return data


def _folder_members(folder: Path) -> Iterator[ArchiveMember]:
    """Yield a folder's files, recursively. A hidden folder is yielded as one unreadable member."""

    def raise_unreadable(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}.")

    for parent, subfolders, files in os.walk(folder, onerror=raise_unreadable):
        hidden_folders = [name for name in subfolders if name.startswith(".")]
        subfolders[:] = sorted(set(subfolders) - set(hidden_folders))
        for file_name in sorted(hidden_folders + files):
            path = Path(parent, file_name)
            name = path.relative_to(folder).as_posix()
            if path.is_file():
                yield ArchiveMember(name, path.stat().st_size, partial(read_bytes, path))
            else:
                yield ArchiveMember(name, size=0, read=None)


def _tar_members(path: Path, limit: ExpansionLimit) -> Iterator[ArchiveMember]:
    def read_entry(entry: tarfile.TarInfo) -> bytes:
        file = archive.extractfile(entry)
        return file.read() if file else b""

    with open_decompressed(path) as stream:
        counting_reader = _CountingReader(stream, limit)
        with tarfile.open(fileobj=counting_reader, mode="r|") as archive:
            for entry in archive:
                if entry.size < 0:
                    raise damaged_file_error(path, "a file has a negative size")
                if entry.isdir():
                    limit.count_member()
                else:
                    read = partial(read_entry, entry) if entry.isfile() else None
                    yield ArchiveMember(entry.name.lstrip("/"), entry.size, read)
            # tarfile takes a corrupt header for the end of the archive, which would silently
            # shorten the series. A real end is followed by a second block of zeros.
            zero_block = bytes(tarfile.BLOCKSIZE)
            if not archive.fileobj or archive.fileobj.read(tarfile.BLOCKSIZE) != zero_block:
                raise damaged_file_error(path, "the end of the archive is missing")
        # Reading to the end makes the decompressor verify its checksum.
        while counting_reader.read(MIB):
            pass


def _zip_members(path: Path) -> Iterator[ArchiveMember]:
    def read_entry(entry: zipfile.ZipInfo) -> bytes:
        # Only these two methods can be decompressed a bounded piece at a time.
        is_supported = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if (entry.flag_bits & _ZIP_ENCRYPTED_FLAG) or not is_supported:
            raise InputError(
                f"{path}: {entry.filename} has a password or an unusual compression. "
                "Unpack the archive and give the folder."
            )
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)

    with open_zip(path) as archive:
        if _SPREADSHEET_MEMBERS & set(archive.namelist()):
            raise InputError(
                f"{path}: this kind of spreadsheet is not read. Save it as .xlsx or CSV."
            )
        for entry in archive.infolist():
            if not entry.filename.endswith("/"):
                name = entry.filename.replace("\\", "/").lstrip("/")
                yield ArchiveMember(name, entry.file_size, partial(read_entry, entry))
