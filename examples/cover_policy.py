"""A slot policy: evenly spaced slots, so that a sender's times are less of a fingerprint.

orbitmix simulate out iridium --set traffic.policy=examples/cover_policy.py:evenly_spaced
"""

import itertools


class evenly_spaced:
    def __init__(self, sender):
        self.sender = sender
        providers = sender.rng.sample(sender.providers, len(sender.providers))
        self.turns = itertools.cycle(itertools.product(providers, (False, True)))

    def gap_s(self):
        return 1 / self.sender.slot_rate

    def destination(self):
        """A provider, and whether by round trip. Messages need both kinds, to every provider."""
        return next(self.turns)
