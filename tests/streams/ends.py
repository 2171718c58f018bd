"""Programs at the two ends of a stream, on the virtual clock."""

import itertools

from orbitmix.addressing import UserAddress, read_contacts

_SERVICES = itertools.count()


class End:
    """Has its turn when a real program would: at each cell of its client daemon."""

    def __init__(self, daemon):
        self.stream = None
        self.got, self.unwritten = bytearray(), bytearray()
        self.reading = True
        self.ended = self._ending = False
        others = daemon.serve_programs
        daemon.serve_programs = lambda: (others(), self._turn())

    @property
    def fault(self):
        return self.stream and self.stream.fault

    def attach(self, stream):
        self.stream = stream

    def write(self, data, end=False):
        self.unwritten += data
        self._ending = end

    def _turn(self):
        if stream := self.stream:
            room_bytes = stream.room_bytes
            stream.write(bytes(self.unwritten[:room_bytes]))
            del self.unwritten[:room_bytes]
            if self._ending and not self.unwritten:
                stream.write_end()
            while self.reading and (piece := stream.read()) is not None:
                self.got += piece
                self.ended = not piece


class Pair:
    def __init__(self, world, caller, callee, listening=True):
        service, config = b"%08d" % next(_SERVICES), world.configs[caller]
        self.caller, self.callee = End(world[caller]), End(world[callee])
        if listening:
            world[callee].switchboard.listeners[service] = self.callee.attach
        to = UserAddress.parse(read_contacts(config.folder)[callee], config.roster)
        self.caller.attach(world[caller].switchboard.connect(to, service))
