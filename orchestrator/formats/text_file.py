"""The one place where a user's file becomes text."""

import codecs
import io
import re
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
# Bytes that Windows-1252 lacks, a letter in UTF-8, or a word in another script.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}")


def open_file(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from None


def read_bytes(path: Path) -> bytes:
    try:
        with open_file(path) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise too_large(path)
    return content


def too_large(path: Path) -> InputError:
    limit = f"{MAX_FILE_BYTES >> 20} MiB"
    return InputError(f"{path}: larger than the limit of {limit}. Use a part of it.")


def decode(content: bytes, origin: str) -> tuple[str, list[str]]:
    """The text with Unix line ends, and a warning if its encoding had to be guessed."""
    warnings = []
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        declared = _XML_ENCODING.match(content)
        encoding = marked or (declared[1].decode() if declared else None)
        text = _as_stated(content, encoding, origin) if encoding else _as_western(content, origin)
        if not encoding:
            warnings.append("The file is not UTF-8, and was read as Windows-1252.")
    # A second mark comes from saving twice, and Ctrl-Z ends a file from DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        # Pasted from Markdown. The first line stays, empty, so that line numbers are right.
        text = text[text.index("\n") : text.rindex("```")]
    return text, warnings


def _as_stated(content: bytes, encoding: str, origin: str) -> str:
    try:
        return content.decode(encoding)
    except (ValueError, LookupError):
        problem = f"says that it is {encoding}, but is not readable as that"
        raise InputError(f"{origin}: {problem}. Save it as UTF-8.") from None


def _as_western(content: bytes, origin: str) -> str:
    if odd := _NOT_WESTERN.search(content):
        line = content.count(b"\n", 0, odd.start()) + 1
        raise InputError(
            f"{origin}, line {line}: the file is neither UTF-8 nor Windows-1252 throughout. "
            "If it is text, save it as UTF-8."
        )
    return content.decode("cp1252")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte of its first character.
    if len(content) > 1 and (content[0] == 0) != (content[1] == 0):
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return None
