"""Saves a received file under its sender's name for it, made safe, and overwrites nothing."""

import contextlib
import os
import re
import unicodedata
from pathlib import Path

from orbitmix.storage import StorageError, is_nameable, write_whole

from ..mail import Message

_PUNCTUATION = " .,+=@()_-"
_CATEGORIES = ("L", "M", "N", "So")  # Letters, their marks, digits, and pictures such as emoji.
_MAX_NAME_BYTES = 180


def save(message: Message, folder: Path) -> Path:
    """Under the message's id, if it has no name or the file system will not have it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"cannot make the folder {folder}: {error.strerror}") from None
    last_part = re.split(r"[/\\]", message.name or "")[-1]
    name = "".join(map(_harmless, last_part)).encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
    if name := name.lstrip(". -").rstrip():
        path = folder / (f"{message.id}-{name}" if os.path.lexists(folder / name) else name)
        with contextlib.suppress(StorageError):
            write_whole(path, message.data)
            return path.absolute()
    path = folder / (message.id + (".bin" if message.text is None else ".txt"))
    write_whole(path, message.data)
    return path.absolute()


def _harmless(character: str) -> str:
    plain = character in _PUNCTUATION or unicodedata.category(character).startswith(_CATEGORIES)
    if not plain:
        return "_"
    return character if is_nameable(character) else f"U+{ord(character):04X}"
