"""The keys of a user's contacts, for the client daemon, which answers calls from those alone."""

from orbitmix.addressing import contact_names
from orbitmix.errors import InputError
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

_READ_EVERY_S = 2.0


class ContactKeys:
    """Read on a fixed beat and in a thread. If a call made the daemon read them, the next cell
    could be late, and the caller could find the daemon by that."""

    def __init__(self, config: Config, scheduler: Scheduler) -> None:
        self._config = config
        self._keys = self._read()
        scheduler.every(_READ_EVERY_S, lambda: scheduler.offload(self._read, self._replace))

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def _read(self) -> set[bytes]:
        try:
            return set(contact_names(self._config.folder, self._config.roster))
        except (InputError, OSError):  # Every command that reads the file says what is wrong.
            return set()

    def _replace(self, keys: set[bytes] | Exception) -> None:
        if isinstance(keys, Exception):
            raise keys
        self._keys = keys
