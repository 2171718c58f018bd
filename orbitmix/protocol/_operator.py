"""What any daemon tells its operator."""

from msgspec import field

from orbitmix.transport import Method

from ._fields import Nothing, Wire

DROPPED = "dropped_"


class Status(Wire):
    pid: int
    problems: list[str]
    """Why it is not ready; empty if it is."""
    alarms: list[str]
    counters: dict[str, int]
    gauges: dict[str, float]
    pools: dict[int, int]
    now_s: float | None = None
    """What its clock read."""
    mean_delays_s: dict[int, float] | None = None
    """From an authority: this epoch's mixes, and the mean delay of each."""
    chains: list[tuple[int, ...]] = field(default_factory=list)
    """From an authority, in rounds."""

    @property
    def drops(self) -> dict[str, int]:
        """The counters of dropped datagrams, by reason."""
        counters = self.counters.items()
        return {name.removeprefix(DROPPED): n for name, n in counters if name.startswith(DROPPED)}


class Sighting(Wire):
    """A packet at a node, recorded only under `testbed.trace`."""

    time_s: float
    node: int
    packet: bytes
    became: bytes = b""
    """At a mix, what the packet looks like when it leaves."""
    chunk: tuple[bytes, int, int] | None = None
    """At either end, the message, stripe and chunk inside."""


class Sightings(Wire):
    next: int
    sightings: list[Sighting]


STATUS = Method(1, Nothing, Status)
TRACE = Method(2, int, Sightings)
