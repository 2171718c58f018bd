"""The keys of a user's contacts, for the client daemon, which answers calls from those alone."""

from orbitmix.addressing import contact_names, contacts_stamp
from orbitmix.errors import InputError
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

_LOOK_EVERY_S = 2.0


class ContactKeys:
    """Read on a fixed beat if the file has changed, and in a thread. If a call made the daemon read
    them, the next cell could be late, and the caller could find the daemon by that."""

    def __init__(self, config: Config, scheduler: Scheduler) -> None:
        self._config = config
        self._scheduler = scheduler
        self._stamp: object = contacts_stamp(config.folder)
        self._keys = self._read()
        scheduler.every(_LOOK_EVERY_S, self._look)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def _look(self) -> None:
        if (stamp := contacts_stamp(self._config.folder)) != self._stamp:
            self._stamp = stamp
            self._scheduler.offload(self._read, self._replace)

    def _read(self) -> set[bytes]:
        try:
            return set(contact_names(self._config.folder, self._config.roster))
        except (InputError, OSError):  # Every command that reads the file says what is wrong.
            self._stamp = None  # It may pass, so we try again.
            return set()

    def _replace(self, keys: set[bytes] | Exception) -> None:
        if isinstance(keys, Exception):
            raise keys
        self._keys = keys
