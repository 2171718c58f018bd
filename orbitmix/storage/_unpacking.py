"""The bytes that a user's path stands for: a file, a pipe, `-`, or a file in an archive.

Nothing is unpacked to disk, so an archive's own paths can do no harm.
"""

import io
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from orbitmix.errors import InputError, quoted

_STANDARD_INPUT = Path("-")

# For what is read before the file's own limit can apply: a pipe, or the archive around it.
_LIMIT_BYTES = 256_000_000
_MOST_LAYERS = 4
_MOST_MEMBERS = 100_000
_MOST_PIPES_KEPT = 4
_CHUNK_BYTES = 1 << 20
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# An archive, or else the module that opens it.
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"),
    "lzma": re.compile(rb"\xfd7zXZ\0"),
    _ZSTD: re.compile(rb"\x28\xb5\x2f\xfd"),
    "zip": re.compile(rb"PK(\x03\x04|\x05\x06)"),
    "tar": re.compile(rb".{257}ustar(\0|  \0)", re.DOTALL),
}
_ENDINGS = re.compile(r"(\.(gz|bz2|xz|zst|zip|tar))+$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^/.]|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
# What travels beside the data: notes, a KMZ's icons, and the side files of QGIS.
_BESIDE = re.compile(
    r"(^|/)(readme|licen[cs]e)[^/]*$|\.(png|jpe?g|gif|svg|dae|pdf|xlsx|prj|cpg|csvt|qmd|qml)$",
    re.IGNORECASE,
)

_Opener = Callable[[], IO[bytes] | None]
_Members = dict[str, _Opener]

_pipes: dict[object, bytes] = {}


def shown(path: Path) -> str:
    """What a message calls it."""
    return "standard input" if path == _STANDARD_INPUT else str(path)


def stem(path: Path) -> str:
    """A name for what it holds: "flight" for flight.csv.gz, and none for standard input."""
    return "" if path == _STANDARD_INPUT else Path(_ENDINGS.sub("", path.name)).stem


def read_bytes(path: Path, *, limit_bytes: int = _LIMIT_BYTES) -> bytes:
    """Unpacked, and no longer than the limit. `a.zip/b.csv` picks one of an archive's files."""
    archive, inner = _split(path)
    data = _read(archive, _LIMIT_BYTES if inner else limit_bytes)
    for _ in range(_MOST_LAYERS + 1):
        if not (packing := _packing(data)):
            if inner:
                raise InputError(f"cannot read {path}: {shown(archive)} is not a folder or archive")
            return data
        with _unpacking(archive):
            if packing in ("zip", "tar"):
                members = _members(data, packing, archive)
                file, inner = members[_choose(list(members), inner, archive)](), ""
            else:
                file = import_module(packing).open(io.BytesIO(data))
            data = _take(file, _LIMIT_BYTES if inner else limit_bytes, f"{shown(path)}, unpacked,")
    raise InputError(f"{shown(path)} is packed more than {_MOST_LAYERS} times over: unpack it")


def archived_files(path: Path) -> list[str]:
    """The names of an archive's files. Empty if it is anything else."""
    if _split(path)[1]:
        return []
    data = _read(path, _LIMIT_BYTES)
    with _unpacking(path):
        if (packing := _packing(data)) not in ("", "zip", "tar"):
            file = import_module(packing).open(io.BytesIO(data))
            if packing := _packing(head := file.read(512)):
                data = head + _take(file, _LIMIT_BYTES, f"{shown(path)}, unpacked,")
        return list(_members(data, packing, path)) if packing in ("zip", "tar") else []


def is_file(path: Path) -> bool:
    """Whether it names something for `read_bytes`. `Path.is_file` raises if it is too long."""
    archive, inner = _split(path)
    if inner:
        with suppress(InputError):
            return bool(_called(inner, archived_files(archive)))
        return False
    try:
        return path == _STANDARD_INPUT or not stat.S_ISDIR(path.stat().st_mode)
    except PermissionError:
        return True  # Reading it will say so.
    except (OSError, ValueError):
        return False


def _split(path: Path) -> tuple[Path, str]:
    """The file on the way to `path` and the rest of the way, or else `path` and nothing."""
    for parent in path.parents:
        if os.path.isdir(parent):  # noqa: PTH112 (Path's raises if the name is too long.)
            break
        if parent == _STANDARD_INPUT or os.path.exists(parent):  # noqa: PTH110
            return parent, path.relative_to(parent).as_posix()
    return path, ""


def _read(path: Path, limit_bytes: int) -> bytes:
    try:
        if path == _STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("- stands for standard input, but nothing is piped in")
            return _from_pipe(sys.stdin, lambda: sys.stdin.buffer, path, limit_bytes)
        facts = path.stat()
        if stat.S_ISFIFO(facts.st_mode):
            identity = facts.st_dev, facts.st_ino
            return _from_pipe(identity, lambda: path.open("rb"), path, limit_bytes)
        _check_size(facts.st_size, limit_bytes, shown(path))
        with path.open("rb") as file:
            return _take(file, limit_bytes, shown(path))
    except OSError as error:
        raise InputError(f"cannot read {shown(path)}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"cannot read {shown(path)}: no file can have that name") from None


def _from_pipe(
    identity: object, opened: Callable[[], IO[bytes]], path: Path, limit_bytes: int
) -> bytes:
    """A pipe gives its bytes once, but `init` reads them and then copies them."""
    if identity not in _pipes:
        if len(_pipes) >= _MOST_PIPES_KEPT:
            del _pipes[next(iter(_pipes))]
        file = opened()
        try:
            _pipes[identity] = _take(file, _LIMIT_BYTES, shown(path))
        finally:
            if path != _STANDARD_INPUT:
                file.close()
    _check_size(len(_pipes[identity]), limit_bytes, shown(path))
    return _pipes[identity]


def _take(file: IO[bytes] | None, limit_bytes: int, what: str) -> bytes:
    taken = io.BytesIO()
    while file and (chunk := file.read(_CHUNK_BYTES)):
        _check_size(taken.tell() + len(chunk), limit_bytes, what)
        taken.write(chunk)
    return taken.getvalue()


def _check_size(size: int, limit_bytes: int, what: str) -> None:
    if size > limit_bytes:
        raise InputError(f"{what} is too large: the limit is {limit_bytes:,} bytes")


def _packing(data: bytes) -> str:
    return next((name for name, signature in _SIGNATURES.items() if signature.match(data)), "")


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # These modules raise a dozen kinds, most of them undocumented.
        raise InputError(f"{shown(path)} is a damaged or incomplete archive: {error}") from None


def _members(data: bytes, packing: str, path: Path) -> _Members:
    # Here, because every daemon reads its settings through this module.
    import tarfile
    import zipfile

    def open_zipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
        if member.flag_bits & 1:
            raise InputError(f"{shown(path)} needs a password: unpack it first")
        # zipfile unpacks its other methods with no bound on memory.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{shown(path)} is zipped by an unusual method: unpack it first")
        return archive.open(member)

    found: Iterator[tuple[str, _Opener]]
    if packing == "zip":
        zipped = zipfile.ZipFile(io.BytesIO(data))
        files = (each for each in zipped.infolist() if not each.filename.endswith("/"))
        found = ((each.filename, partial(open_zipped, zipped, each)) for each in files)
    else:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        found = ((each.name, partial(tar.extractfile, each)) for each in tar if each.isfile())
    members: _Members = {}
    for name, opened in found:
        if len(members) >= _MOST_MEMBERS:
            raise InputError(f"{shown(path)} holds over {_MOST_MEMBERS:,} files")
        if not _HIDDEN.search(name := PurePosixPath(name.replace("\\", "/")).as_posix()):
            members[name] = opened
    return members


def _called(wanted: str, names: list[str]) -> list[str]:
    """The folders before a name may be left out."""
    return [wanted] if wanted in names else [name for name in names if name.endswith(f"/{wanted}")]


def _choose(names: list[str], wanted: str, path: Path) -> str:
    if wanted:
        fitting = _called(wanted, names)
    elif "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
        raise InputError(f"{shown(path)} seems to be an office document: save it as text or CSV")
    elif "doc.kml" in names:
        # GDAL's doc.kml only links to its layers.
        fitting = [name for name in names if re.fullmatch(r"layers/.*\.kml", name)] or ["doc.kml"]
    else:
        fitting = [name for name in names if not _BESIDE.search(name)] or names
        # A shapefile is several files. Its main one gets the message that says what it is.
        fitting = [name for name in fitting if name.lower().endswith(".shp")][:1] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{shown(path)} holds several files, {quoted(fitting)}: name one, as in "
            f"{quoted(f'{path}/{fitting[0]}')}"
        )
    if not fitting:
        lacking = f"no {quoted(wanted)}, only {quoted(names)}" if names else "no files"
        raise InputError(f"{shown(path)} holds {lacking}")
    return fitting[0]
