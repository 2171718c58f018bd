"""The wait and the throughput of strict Poisson mixing, among hundreds of providers.

The wait grows with the providers, since a sender visits each in turn. For thousands, first contact
would have to go through a few dozen rendezvous providers, each of which would see when its own
providers are written to. That is not built.
"""

from benchmarks.unlinkable import LONG_BYTES, long_message_s, short_message_s

TARGETS = {}


def run() -> dict[str, float]:
    figures = {}
    for providers, count in (200, 40), (1000, 24):
        figures[f"short_message_s_among_{providers}"] = short_message_s(providers, count, count)
        figures[f"bytes_per_s_among_{providers}"] = LONG_BYTES / long_message_s(providers)[0]
    return figures
