"""Tells the authorities at which mixes our chains are broken, so that they can be mended."""

from orbitmix.mixing import ChainWatch
from orbitmix.protocol import COMPLAIN, Complaint
from orbitmix.settings import Config
from orbitmix.transport import Endpoint, Poll

_BEAT_S = 2.0  # Also with nothing to say: the authorities need to know how many make a majority.
_MOST_MIXES = 64


def complain(config: Config, endpoint: Endpoint, watch: ChainWatch) -> None:
    def complaint() -> Complaint:
        return Complaint(watch.named(endpoint.scheduler.now_s)[:_MOST_MIXES])

    for first_shard, *_ in config.roster.authorities:
        Poll(endpoint, first_shard.peer, COMPLAIN, _BEAT_S, complaint, lambda nothing: None)
