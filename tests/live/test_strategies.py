"""Each way to choose paths, with real daemons."""

import pytest

from tests.live.network import eventually, running
from tests.routes.test_own_strategy import EXAMPLE


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        ("paths.mixes=all",),
        ("paths.strategy=walk",),
        ("paths.strategy=walk", "paths.mixes=all"),
        (f"paths.strategy={EXAMPLE}",),
    ],
    ids=["all", "walk", "walk and all", "own"],
)
def test_a_message_is_delivered(tmp_path, changes):
    light = "traffic.rate=4", "mix.delay_s=0.03", "paths.length=14", *changes
    with running(tmp_path / "net", *light, constellation="iridium") as network:
        network.send("alice", "bob", "hello")
        assert eventually(lambda: network.recv("bob"), step_s=2)[0]["text"] == "hello"
        assert bool(network.total("switched")) == ("paths.mixes=all" not in changes)
