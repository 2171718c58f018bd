"""The one place that turns a user's file into text, however it was saved."""

import codecs
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from orbitmix.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Without a mark, two ASCII characters give a wide encoding away by which bytes are zero.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_NOT_TEXT = {
    b"\x1f\x8b": "a gzip archive: unpack it first",
    b"PK\x03\x04": "a zip archive or an office document: unpack it, or save it as text or CSV",
    b"\xd0\xcf\x11\xe0": "an office document: save it as text or CSV",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text: save it as plain text",
}
_REPLACEMENTS = {
    **dict.fromkeys(["\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"], "\n"),
    **dict.fromkeys("\xa0\u2007\u202f", " "),
    # Joined files keep their marks in the middle; web pages add zero-width spaces.
    **dict.fromkeys("\ufeff\u200b", ""),
}
_XML_DECLARATION = re.compile(rb"""<\?xml[^>]{1,40}encoding=["']([\w.-]{1,40})["']""")
_DOS_END_OF_FILE = "\x1a"
# From what "surrogateescape" makes of each byte that is not UTF-8.
_AS_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}


def read_text(path: Path, *, limit_bytes: int, warn: Callable[[str], None] | None = None) -> str:
    """The file's text, with no byte-order mark, plain spaces and "\\n" for every line ending.

    UTF-8, UTF-16 and UTF-32 are recognised, as is what XML declares. Any other code page is
    refused. A reader to which a wrong guess can do no harm passes `warn`: Windows-1252 is then
    assumed, and `warn` is told.
    """
    text = _decode(_read_bytes(path, limit_bytes), path, warn)
    for saved, plain in _REPLACEMENTS.items():
        text = text.replace(saved, plain)
    return text.removesuffix(_DOS_END_OF_FILE)


def is_file(path: Path) -> bool:
    """Whether a file or a pipe has this name. `Path.is_file` raises if it is too long."""
    try:
        return not stat.S_ISDIR(path.stat().st_mode)
    except PermissionError:
        return True  # Reading it will say so.
    except (OSError, ValueError):
        return False


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if path.stat().st_size <= limit_bytes:
            with path.open("rb") as file:
                data = file.read(limit_bytes + 1)  # A pipe has no size to ask for.
            if len(data) <= limit_bytes:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"cannot read {path}: no file can have that name") from None
    raise InputError(f"{path} is too large: the limit is {limit_bytes:,} bytes")


def _encoding(data: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    if declared := _XML_DECLARATION.match(data):
        # Believed only if it fits: editors convert a file and leave its declaration alone.
        with suppress(LookupError, ValueError):
            if data.decode(name := declared[1].decode()).startswith("<?xml"):
                return name
    return _ZERO_BYTES.get(tuple(byte == 0 for byte in data[:4]), "utf-8")


def _decode(data: bytes, path: Path, warn: Callable[[str], None] | None) -> str:
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path} seems to be {kind}")
    encoding = _encoding(data)
    if "\0" in data.decode(encoding, "ignore"):
        raise InputError(f"{path} seems to be binary data, not text")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding) + ".").splitlines())
        problem = f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}"
    if warn is None or encoding != "utf-8":
        raise InputError(f"{problem}, and a code page cannot be guessed: save the file as UTF-8")
    warn(f"{problem}, so Windows-1252 is assumed; if names look wrong, save the file as UTF-8")
    # Byte by byte, because a file joined from two may be partly UTF-8.
    return data.decode(encoding, "surrogateescape").translate(_AS_WINDOWS_1252)
