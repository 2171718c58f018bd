"""An operator's programs on a virtual network: they send public datagrams, and receive them."""

from random import Random
from typing import NamedTuple

from orbitmix.settings import CONFIG_FILE

_FIRST_PORT = 40_000
_NUMBER_BYTES = 4


def ports(testbed, name):
    """A provider's way in, and the port that its way out leads to."""
    way_in = _FIRST_PORT + 2 * [each.name for each in testbed.roster.having("provider")].index(name)
    return way_in, way_in + 1


def configure(testbed, name, *lines):
    with (testbed.folder / "daemons" / name / CONFIG_FILE).open("a") as file:
        print("\n[public]", f"port = {ports(testbed, name)[0]}", *lines, sep="\n", file=file)


def open_everywhere(testbed, *lines):
    for member in testbed.roster.having("provider"):
        configure(testbed, member.name, f"out_port = {ports(testbed, member.name)[1]}", *lines)
    return testbed


class HandedOut(NamedTuple):
    time_s: float
    provider: str
    datagram: bytes


class Operator:
    def __init__(self, world):
        self._world = world
        self._rng = Random(0)
        self._names = names = world.names("provider")
        self._ways_out = {ports(world.testbed, name)[1]: name for name in names}
        self.sent_s = []
        self.out = []
        world.taps.append(self._tap)

    def send(self, provider, datagram):
        self._world.inject(ports(self._world.testbed, provider)[0], datagram)

    def load(self, rate, seconds, providers=None):
        """Poisson streams of numbered datagrams, from each provider to the others. Their lengths
        differ, so that a trace tells them apart."""
        world, rng = self._world, self._rng
        for name in providers or self._names:
            others, time_s = [each for each in self._names if each != name], world.now_s
            while (time_s := time_s + rng.expovariate(rate)) < world.now_s + seconds:
                data = len(self.sent_s).to_bytes(_NUMBER_BYTES) + bytes(rng.randrange(300))
                self.sent_s.append(time_s)
                world.at(time_s, self.send, name, rng.choice(others).encode() + b"\n" + data)

    def delays_s(self):
        """Of the datagrams of `load` that have come out."""
        return [
            time_s - self.sent_s[int.from_bytes(datagram.partition(b"\n")[2][:_NUMBER_BYTES])]
            for time_s, _, datagram in self.out
        ]

    def _tap(self, time_s, port, to_port, data):
        if to_port in self._ways_out:
            self.out.append(HandedOut(time_s, self._ways_out[to_port], data))
