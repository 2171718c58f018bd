"""JSON and TOML parsers that refuse a file of any shape with their usual error, and quickly."""

import re
import tomllib
from itertools import accumulate
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

# tomllib recurses into brackets, takes memory by the square of a key's parts, and lets through
# numbers that Python will not print. No file of ours comes near these limits.
_DEEPEST = 16
_LONGEST_WORD = 500
# A string that is never closed runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\"]|\\.?|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^\\"\n]|\\[^\n])*+"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_KEY_OR_VALUE = re.compile(r"[^\n=,\[\]{}]+")


class TomlShapeError(ValueError):
    """The text is too deep or too long in some place to be handed to the parser."""


def decode_json(data: bytes | str, kind: type[T]) -> T:
    """Raises `msgspec.DecodeError`."""
    try:
        return msgspec.json.decode(data, type=kind)
    except RecursionError:
        raise msgspec.DecodeError("it is nested too deeply") from None
    except UnicodeDecodeError:
        raise msgspec.DecodeError("it is not UTF-8") from None


def decode_toml(text: str) -> dict[str, Any]:
    """Raises `tomllib.TOMLDecodeError` or `TomlShapeError`."""
    bare = _STRING_OR_COMMENT.sub("", text)
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[\[\]{}]", bare))
    if max(accumulate(steps), default=0) > _DEEPEST:
        raise TomlShapeError(f"brackets are nested more than {_DEEPEST} deep")
    if any(part.count(".") >= _DEEPEST for part in _KEY_OR_VALUE.findall(bare)):
        raise TomlShapeError(f"a key has more than {_DEEPEST} parts")
    if any(len(word) > _LONGEST_WORD for word in re.findall(r"\w+", bare)):
        raise TomlShapeError(f"a key or a number is longer than {_LONGEST_WORD} characters")
    return tomllib.loads(text)
