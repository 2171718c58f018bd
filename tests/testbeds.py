"""Small testbeds with seeded keys, for the virtual clock."""

from orbitmix.settings import DESIGNS, make_settings, parse_assignments
from orbitmix.simulation._testbed import seeded_testbed

SMALL = "walker:70:48/6/1@5000"
"""Few satellites, high enough that every site always sees several."""
TINY = "walker:70:16/4/1@15000"
"""A third as many links to key, for tests that need no choice of paths."""


def make_testbed(folder, *assignments, constellation=SMALL, users=("alice", "bob"), providers=None):
    settings = make_settings(
        {"constellation": {"source": constellation}}, parse_assignments(assignments)
    )
    return seeded_testbed(folder, settings, users, providers, seed=0)


ROUNDS = tuple(
    f"{section}.{key}={value}"
    for section, table in DESIGNS["rounds"].items()
    for key, value in table.items()
)
"""What `--design rounds` sets."""
