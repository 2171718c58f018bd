"""What every design's mixes do first: take a layer off, and tell whoever is tracing."""

from orbitmix.daemon import Core
from orbitmix.errors import PeerError
from orbitmix.links import LinkLayer
from orbitmix.mixing import Keyring
from orbitmix.packet import Arrival, Onward, fingerprint


class Unwrapper:
    def __init__(self, core: Core, keys: Keyring, links: LinkLayer) -> None:
        self._core = core
        self._keys = keys
        self._schedule = links.schedule

    def unwrap(self, mix: int, frame: bytes) -> Onward | Arrival:
        """A mix that the operator has made faulty drops some."""
        result = self._keys.unwrap(mix, frame)
        dropping = self._schedule.latest.droppers.get(mix)
        if dropping and isinstance(result, Onward) and self._core.rng.random() < dropping:
            raise PeerError("by_fault")
        return result

    def note_mixed(self, mix: int, frame: bytes, became: bytes, held_s: float = 0.0) -> None:
        """`frame` came `held_s` ago."""
        core = self._core
        core.scheduler.counters["mixed"] += 1
        if core.tracer:
            before, after = (fingerprint(core.config.geometry, each) for each in (frame, became))
            core.tracer.saw(mix, before, became=after)
        if witness := core.scheduler.witness:
            witness.mixed(mix, frame, became, core.scheduler.now_s - held_s)
