"""Saves a received file under its sender's name for it, made safe, and overwrites nothing."""

import re
import unicodedata
from pathlib import Path

from orbitmix.storage import write_whole

from ._envelope import Message

_PUNCTUATION = " .,+=@()_-"
_CATEGORIES = ("L", "M", "N", "So")  # Letters, their marks, digits, and pictures such as emoji.
_MAX_NAME_BYTES = 180


def save(message: Message, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    last_part = re.split(r"[/\\]", message.name or "")[-1]
    name = "".join(map(_harmless, last_part)).encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
    name = name.lstrip(". -").rstrip()
    path = folder / (name or message.id + (".bin" if message.text is None else ".txt"))
    if name and (path.exists() or path.is_symlink()):
        path = folder / f"{message.id}-{name}"
    write_whole(path, message.data)
    return path.absolute()


def _harmless(character: str) -> str:
    plain = character in _PUNCTUATION or unicodedata.category(character).startswith(_CATEGORIES)
    return character if plain else "_"
