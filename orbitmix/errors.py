"""What can go wrong, sorted by whose mistake it is."""


class OrbitmixError(Exception):
    """A failure that a user can act on. Its text is one line that names the cause."""


class InputError(OrbitmixError):
    """The user's own file, setting or argument is wrong."""


class PeerError(Exception):
    """Bytes from the network are wrong. They are dropped and counted, never fatal.

    `reason` is a short fixed name such as "bad_mac", fit to label a counter.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
