"""The forms of a function's name. Nothing here reads a file or runs code."""

import re
from pathlib import Path

_PIN = re.compile(r"#[0-9a-f]{32}\Z")


def split(name: str) -> tuple[str, str] | None:
    """The file or module, and the function in it. None if `name` has neither form."""
    home, _, function = unpinned(name).rpartition(":")
    if _is_dotted(function) and (home.endswith(".py") or _is_dotted(home)):
        return home, function
    return None


def file_of(name: str) -> Path | None:
    parts = split(name)
    return Path(parts[0]) if parts and parts[0].endswith(".py") else None


def pinned(name: str, digest: bytes) -> str:
    """A name for one version of the function."""
    return f"{unpinned(name)}#{digest[:16].hex()}"


def unpinned(name: str) -> str:
    return _PIN.sub("", name)


def shown(name: str) -> str:
    """For a table or a legend: without a folder or a version."""
    name, file = unpinned(name), file_of(name)
    return f"{file.name}:{name.rpartition(':')[2]}" if file else name.removeprefix("__main__:")


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))
