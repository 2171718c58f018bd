"""What a provider may send. The first satellite drops the rest, so a flood goes no further."""

from orbitmix.transport import RateLimit

_BURST_S = 2.0  # A provider that has been held up sends what it owes at once.
_LEAST_BURST = 20


def answer_limit(rate: float) -> RateLimit:
    """Kept by a provider, or a flood of round trips would make it exceed `uplink_limit`."""
    return RateLimit(rate, _BURST_S * rate + _LEAST_BURST)


def uplink_limit(rate: float) -> RateLimit:
    """Kept by a satellite. It has room for all of a provider's slots and all of its answers."""
    return RateLimit(2 * rate, 2 * (_BURST_S * rate + _LEAST_BURST))
