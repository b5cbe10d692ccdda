"""Reads a user's file within the size limit, and decodes it to text for every text format."""

import codecs
import io
import re
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_FILE_BYTES, MIB

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
# Bytes that Windows-1252 lacks, a letter in UTF-8, or a word in another script.
_NOT_WINDOWS_1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}")


def open_file(path: Path) -> io.BufferedReader:
    """Open a file to read bytes, or raise an `InputError` that says why it cannot be opened."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from None


def read_bytes(path: Path) -> bytes:
    """Return a file's content. Raises `InputError` if it is unreadable or too large."""
    try:
        with open_file(path) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise too_large_error(path)
    return content


def too_large_error(path: Path) -> InputError:
    limit = f"{MAX_FILE_BYTES // MIB} MiB"
    return InputError(f"{path}: larger than the limit of {limit}. Use a part of it.")


def decode_text(content: bytes, origin: str) -> tuple[str, list[str]]:
    """Return the text with Unix line endings, and a warning if its encoding had to be guessed."""
    warnings = []
    encoding = _detect_unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        encoding = encoding or _declared_xml_encoding(content)
        if encoding:
            text = _decode_as(content, encoding, origin)
        else:
            text = _decode_windows_1252(content, origin)
            warnings.append("The file is not UTF-8, and was read as Windows-1252.")
    # A second byte order mark comes from saving twice, and Ctrl-Z ends a file from DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        # Strip a pasted Markdown fence. The first line stays, empty, to keep the line numbers.
        text = text[text.index("\n") : text.rindex("```")]
    return text, warnings


def _detect_unicode_encoding(content: bytes) -> str | None:
    """Return the encoding that the first bytes reveal, if they reveal one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a byte order mark, one byte of the first character is zero.
    if len(content) > 1 and (content[0] == 0) != (content[1] == 0):
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return None


def _declared_xml_encoding(content: bytes) -> str | None:
    declaration = _XML_ENCODING.match(content)
    return declaration[1].decode() if declaration else None


def _decode_as(content: bytes, encoding: str, origin: str) -> str:
    try:
        return content.decode(encoding)
    except (ValueError, LookupError):
        problem = f"says that it is {encoding}, but is not readable as that"
        raise InputError(f"{origin}: {problem}. Save it as UTF-8.") from None


def _decode_windows_1252(content: bytes, origin: str) -> str:
    if mismatch := _NOT_WINDOWS_1252.search(content):
        line = content.count(b"\n", 0, mismatch.start()) + 1
        raise InputError(
            f"{origin}, line {line}: the file is neither UTF-8 nor Windows-1252 throughout. "
            "If it is text, save it as UTF-8."
        )
    return content.decode("cp1252")
