"""Compressed files, recognised by their first bytes and expanded within a limit."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_FILE_BYTES
from orchestrator.formats.text_file import open_file

UNPACK_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)


def unpacking(file: io.BufferedIOBase) -> io.BufferedIOBase:
    """A stream of what the file holds: the file itself unless it is gzip, bzip2 or xz."""
    head = file.read(6)
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9]", head):
        return bz2.BZ2File(file)
    if head == b"\xfd7zXZ\0":
        return lzma.LZMAFile(file)  # type: ignore[arg-type]
    return file


@contextmanager
def open_unpacked(path: Path) -> Iterator[io.BufferedIOBase]:
    with open_file(path) as file, unpacking(file) as stream:
        yield stream


def head_of(path: Path) -> bytes:
    """The first bytes of a regular file once it is unpacked, or none if they cannot be had."""
    try:
        if path.is_file():
            with open_unpacked(path) as stream:
                return stream.read(512)
    except (InputError, *UNPACK_ERRORS):
        pass
    return b""


def unpack(content: bytes, origin: str) -> bytes:
    try:
        content = unpacking(io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except UNPACK_ERRORS as error:
        raise damaged(origin, error) from None
    if len(content) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES >> 20} MiB"
        raise InputError(f"{origin}: expands past the limit of {limit}. Use a part of it.")
    return content


def damaged(origin: object, cause: object) -> InputError:
    return InputError(f"{origin}: damaged or cut off ({cause}). Copy or pack it again.")
