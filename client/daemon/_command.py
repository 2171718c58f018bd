"""The client daemon's core, joined to the programs of its user."""

from random import Random

from orbitmix.daemon import daemon_command
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ..streams import SOCKET_FILE
from ._core import ClientDaemon
from ._stream_server import StreamServer


class ServingDaemon(ClientDaemon):
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        super().__init__(config, scheduler, rng)
        self._server: StreamServer | None = None
        self._no_socket: list[str] = []
        try:
            self._server = StreamServer(config.folder, scheduler, self.switchboard)
        except OSError as error:  # Some file systems hold no sockets. Messages need none.
            self._no_socket = [f"no streams, since {SOCKET_FILE} cannot be made: {error}"]

    def alarms(self) -> list[str]:
        return super().alarms() + self._no_socket

    def serve_programs(self) -> None:
        if self._server:
            self._server.turn()

    def close(self) -> None:
        if self._server:
            self._server.close()
        super().close()


client = daemon_command(
    "client", ServingDaemon, "Keep a steady link to a user's provider.", "users/alice"
)
