"""File names for text that the locale may have no bytes for."""

import os
from pathlib import Path


def is_nameable(text: str) -> bool:
    """Whether a file name can hold `text` in this locale."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return False
    return True


def named(folder: Path, name: str) -> Path:
    """The entry `name` of `folder`, also if it was made under UTF-8 and this locale is another."""
    in_utf8 = folder / os.fsdecode(name.encode(errors="surrogateescape"))
    return folder / name if is_nameable(name) and not os.path.lexists(in_utf8) else in_utf8
