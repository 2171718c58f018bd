"""What can go wrong, sorted by whose mistake it is."""

import reprlib

_LONGEST_MESSAGE = 1000
_LONGEST_VALUE = 100

_ABRIDGED = reprlib.Repr()
_ABRIDGED.maxlevel = 2
_ABRIDGED.maxstring = _ABRIDGED.maxother = _LONGEST_VALUE


def quoted(value: object) -> str:
    """A user's value as an error may show it: its `repr`, cut short if it is long."""
    return _shortened(_ABRIDGED.repr(value), _LONGEST_VALUE)


def _shortened(text: str, longest: int) -> str:
    kept = (longest - 3) // 2
    return text if len(text) <= longest else f"{text[:kept]}...{text[-kept:]}"


class OrbitmixError(Exception):
    """A failure that a user can act on. Its text is one line that names the cause."""

    def __str__(self) -> str:
        # Paths and other libraries' messages come in unquoted, and can be of any length.
        return _shortened(super().__str__(), _LONGEST_MESSAGE)


class InputError(OrbitmixError):
    """The user's own file, setting or argument is wrong."""


class PeerError(Exception):
    """Bytes from the network are wrong. They are dropped and counted, never fatal.

    `reason` is a short fixed name such as "bad_mac", fit to label a counter.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
