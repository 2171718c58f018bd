"""Real daemons, on a user's link list and with a provider on a track."""

import pytest

from tests.live.network import Network, orbitmix
from tests.testbeds import SMALL

pytestmark = pytest.mark.long


def test_a_provider_delivers_all_the_way_round_the_world(tmp_path):
    links, track = tmp_path / "links.csv", tmp_path / "flight.csv"
    orbitmix("topology", SMALL, "--export", links)
    track.write_text("time,lat,lon,height\n0,20,100,9000\n300,20,-170,9000\n600,-20,-80,9000\n")
    network = Network(
        tmp_path / "made",
        f"links.model=file:{links}",
        f"sites.file={track}",
        "sites.places=London:51.5,0",
        "time.speed=10",
        "routing.epoch_s=8",
        "traffic.rate=10",
        constellation=SMALL,
    )
    links.unlink()
    track.unlink()
    network.folder = network.folder.rename(tmp_path / "moved")
    try:
        network.up()
        began_s, sent = emulated_s(network), 0
        while not sent or emulated_s(network) < began_s + 500:
            for sender, recipient in ("alice", "bob"), ("bob", "alice"):
                network.send(sender, recipient, f"number {sent}")
                (message,) = network.recv(recipient, "--count", 1, "--wait", 90)
                assert message["text"] == f"number {sent}"
                sent += 1
    finally:
        network.down()


def emulated_s(network):
    return network.daemons("emulator")[0]["gauges"]["emulated_time_s"]
