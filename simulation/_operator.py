"""Orders faults as `orbitmix fault` does, but without waiting for the answer."""

from orbitmix.protocol import FAULTS, ID_BYTES, FaultChange, FaultOrder
from orbitmix.transport import CallError

from ._shell import Process
from ._world import World

_PORT = 8


class Operator:
    def __init__(self, world: World) -> None:
        self._world = world
        endpoint = world.caller(_PORT)
        self._channel = endpoint.channel(world.configs["emulator"].member.peer)
        self._process = Process("the operator", endpoint.scheduler)
        self._waiting: list[FaultChange] = []
        self._calling = False
        world.attach(self._process)

    def order(self, changes: list[FaultChange]) -> None:
        """Those of one instant go together, and reach the emulator within a millisecond."""
        self._waiting += changes
        self._world.at(self._world.now_s, self._call)

    def _call(self) -> None:
        if self._waiting and not self._calling:
            world = self._world
            order = FaultOrder(world.rng.randbytes(ID_BYTES), self._waiting)
            self._waiting, self._calling = [], True
            self._process.scheduler.now_s = world.now_s
            self._channel.call(FAULTS, order, self._answered)
            world.attend(self._process)

    def _answered(self, result: object) -> None:
        self._calling = False
        self.order([])
        if isinstance(result, CallError):
            raise result
