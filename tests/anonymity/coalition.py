"""Records all that a coalition sees of a virtual network, in a form that can be compared.

Ciphertext stands as its length, and random names are numbered in the order of their first sight.
"""

import contextlib
from unittest import mock

import msgspec

from orbitmix.packet import fingerprint, next_node
from orbitmix.provider._client_service import ClientService
from orbitmix.provider._core import Provider
from orbitmix.provider._responder import Responder
from tests.anonymity.wiretap import Wiretap

CIPHERTEXT = {"data", "sealed", "reply_block"}


class Coalition:
    """It has every link and every satellite, but not what goes on inside the `honest` mixes."""

    def __init__(self, world, providers):
        self._world, self._providers = world, providers
        self._geometry = world.configs[providers[0]].geometry
        self._events = []
        self.datagrams = []
        self.maker = {}
        """Of each frame, which is no part of the view."""
        world.taps.append(lambda *seen: self.datagrams.append((*seen[:3], len(seen[3]))))
        Wiretap(world).watch(self._cross)
        for process in world.processes.values():
            process.scheduler.witness = self

    def view(self, honest):
        names = {}

        def plain(value, field=""):
            if isinstance(value, msgspec.Struct):
                fields = msgspec.structs.asdict(value).items()
                return type(value).__name__, [(name, plain(each, name)) for name, each in fields]
            if isinstance(value, list | tuple):
                return [plain(each, field) for each in value]
            if not isinstance(value, bytes):
                return value
            if field == "mailbox":  # Everyone knows whose it is.
                return value
            return len(value) if field in CIPHERTEXT else names.setdefault(value, len(names))

        return [plain(event) for mix, event in self._events if mix not in honest]

    def name(self, frame):
        return fingerprint(self._geometry, frame)

    @contextlib.contextmanager
    def inside_providers(self):
        """What they decrypt and answer, and what their users' cells hold."""

        def watch(owner, method, what):
            usual = getattr(owner, method)

            def watched(part, *given):
                result = usual(part, *given)
                scheduler = getattr(part, "scheduler", None) or part._scheduler
                for name in self._providers:
                    if self._world[name].scheduler is scheduler:
                        self._see(name, what(given, result))
                return result

            return mock.patch.object(owner, method, watched)

        def cell(given, result):
            up, down = given[0], given[-1]
            ours = [self.name(each) for each in up.packets], [each[0] for each in down.replies]
            return ours, up.uploads, up.stored, up.settled, down.mail, down.outcomes

        with (
            watch(Provider, "_serve", lambda given, result: given[0]),
            watch(Responder, "answers", lambda given, result: result),
            watch(ClientService, "_fill", cell),
        ):
            yield

    def _see(self, *event, mix=None):
        self._events.append((mix, (self._world.now_s, *event)))

    def _cross(self, crossing):
        labels = crossing.frame[: self._geometry.header_start].hex()
        self._see(crossing.source, crossing.target, labels, self.name(crossing.frame))

    # As a witness.

    def made(self, daemon, frame, inside):
        self.maker.setdefault(self.name(frame), daemon)
        if daemon in self._providers:
            self._see(daemon, self.name(frame), [getattr(each, "request", each) for each in inside])

    def mixed(self, mix, frame, became, arrived_s):
        self.maker[self.name(became)] = self.maker.get(self.name(frame))
        self._see(mix, self.name(frame), self.name(became), next_node(became), mix=mix)

    def released(self, mix, frame, leaves_s):
        pass

    def answered(self, packet, number, read_in):
        pass
