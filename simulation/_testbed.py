"""A testbed whose keys follow from a seed, since the keys decide which satellites mix."""

from collections.abc import Sequence
from pathlib import Path
from random import Random

from orbitmix.deploy.create.folder import create_testbed
from orbitmix.deploy.testbed import Testbed
from orbitmix.settings import Secrets, Settings

DRAW_SECRET = bytes.fromhex(Path(__file__).with_name("draw_key.hex").read_text())
"""RSA keys cannot be made from a seed. This one protects nothing, and daemons refuse it."""
_FIRST_PORT = 10_000  # No socket is ever opened.


def seeded_testbed(
    folder: Path, settings: Settings, users: Sequence[str], providers: int | None, seed: int
) -> Testbed:
    rng = Random(seed)
    return create_testbed(
        folder,
        settings,
        users,
        providers,
        reserve=lambda folder, count: _FIRST_PORT,
        new_secrets=lambda: Secrets(rng.randbytes(32)),
        draw=DRAW_SECRET,
    )
