"""Calls for commands that ask a daemon something and wait."""

from collections.abc import Sequence
from functools import partial
from typing import Self

from ._caller import CallError, Peer
from ._clock import Clock
from ._endpoint import Endpoint
from ._frames import Method, Request, Response
from ._names import listening_host
from ._scheduler import Scheduler
from ._sockets import Sockets

_ANY_PORT = 0


class BlockingCaller:
    def __init__(self, secret: bytes, *peers: Peer) -> None:
        """Binds a port from which all of `peers` can be reached."""
        self._clock = Clock()
        self._scheduler = Scheduler(self._clock.now_s())
        self._endpoint = Endpoint(self._scheduler, _ANY_PORT, secret)
        host = listening_host(peer.address[0] for peer in peers)
        self._sockets = Sockets(self._scheduler, host, self._clock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._sockets.close()

    def call(
        self,
        peer: Peer,
        method: Method[Request, Response],
        request: Request,
        patience_s: float = 3.0,
    ) -> Response:
        (result,) = self.call_each([peer], method, request, patience_s)
        if isinstance(result, CallError):
            raise result
        return result

    def call_each(
        self,
        peers: Sequence[Peer],
        method: Method[Request, Response],
        request: Request,
        patience_s: float = 3.0,
    ) -> list[Response | CallError]:
        """Asks all of `peers` at once."""
        results: dict[int, Response | CallError] = {}
        self._scheduler.now_s = self._clock.now_s()
        for at, peer in enumerate(peers):
            done = partial(results.__setitem__, at)
            self._endpoint.channel(peer).call(method, request, done, patience_s=patience_s)
        while len(results) < len(peers):
            self._sockets.turn(0.1)
        return [results[at] for at in range(len(peers))]
