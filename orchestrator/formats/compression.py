"""Recognises gzip, bzip2 and xz files by their first bytes, and decompresses them."""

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
from orchestrator.formats.size_limits import MAX_FILE_BYTES, MIB
from orchestrator.formats.text_file import open_file

DECOMPRESSION_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
HEAD_BYTES = 512
"""Enough of a file's start to recognise a capture or an archive."""

_GZIP_MAGIC = b"\x1f\x8b"
_BZIP2_MAGIC = re.compile(rb"BZh[1-9]")
_XZ_MAGIC = b"\xfd7zXZ\0"


@contextmanager
def open_decompressed(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open a file, compressed or not, as a stream of its content. No size limit applies."""
    with open_file(path) as file, _decompressing_stream(file) as stream:
        yield stream


def read_head(path: Path) -> bytes:
    """Return the first decompressed bytes of a regular file, or no bytes if it is unreadable."""
    try:
        if path.is_file():
            with open_decompressed(path) as stream:
                return stream.read(HEAD_BYTES)
    except (InputError, *DECOMPRESSION_ERRORS):
        pass
    return b""


def decompress(content: bytes, origin: str) -> bytes:
    """Return the content, decompressed if it is compressed, within the size limit of a file."""
    try:
        content = _decompressing_stream(io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except DECOMPRESSION_ERRORS as error:
        raise damaged_file_error(origin, error) from None
    if len(content) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES // MIB} MiB"
        raise InputError(f"{origin}: expands past the limit of {limit}. Use a part of it.")
    return content


def damaged_file_error(origin: object, cause: object) -> InputError:
    return InputError(f"{origin}: damaged or cut off ({cause}). Copy or pack it again.")


def _decompressing_stream(file: io.BufferedIOBase) -> io.BufferedIOBase:
    """Wrap a gzip, bzip2 or xz file in its decompressor. Any other file is returned as it is."""
    magic = file.read(len(_XZ_MAGIC))
    file.seek(0)
    if magic.startswith(_GZIP_MAGIC):
        return gzip.GzipFile(fileobj=file)
    if _BZIP2_MAGIC.match(magic):
        return bz2.BZ2File(file)
    if magic == _XZ_MAGIC:
        return lzma.LZMAFile(file)  # type: ignore[arg-type]
    return file
