"""The one place that turns a user's file into text, however it was saved."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from orbitmix.errors import InputError

from ._unpacking import read_bytes, shown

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
_CONVERT = "convert it to GeoJSON or CSV, as ogr2ogr does"
_NOT_TEXT = {
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive: unpack it first",
    rb"\xd0\xcf\x11\xe0": "an office document: save it as text or CSV",
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "rich text: save it as plain text",
    rb"\0\0\x27\x0a": f"a shapefile: {_CONVERT}",
    rb"SQLite format 3\0": f"a GeoPackage or another SQLite database: {_CONVERT}",
    rb"PAR1\x15": "a Parquet file: save it as CSV",
    rb"(?s)[\x0c\x0e].{7}\.FIT": "a Garmin FIT file: export it as GPX",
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
    text = _decode(read_bytes(path, limit_bytes=limit_bytes), shown(path), warn)
    for saved, plain in _REPLACEMENTS.items():
        text = text.replace(saved, plain)
    return text.removesuffix(_DOS_END_OF_FILE)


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


def _decode(data: bytes, name: str, warn: Callable[[str], None] | None) -> str:
    for signature, kind in _NOT_TEXT.items():
        if re.match(signature, data):
            raise InputError(f"{name} seems to be {kind}")
    encoding = _encoding(data)
    if "\0" in (lenient := data.decode(encoding, "ignore")):
        line = lenient.count("\n", 0, lenient.index("\0")) + 1
        raise InputError(f"{name} seems to be binary data, not text: line {line} has a zero byte")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding) + ".").splitlines())
        problem = f"{name}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}"
    if warn is None or encoding != "utf-8":
        raise InputError(f"{problem}, and a code page cannot be guessed: save the file as UTF-8")
    warn(f"{problem}, so Windows-1252 is assumed; if names look wrong, save the file as UTF-8")
    # Byte by byte, because a file joined from two may be partly UTF-8.
    return data.decode(encoding, "surrogateescape").translate(_AS_WINDOWS_1252)
