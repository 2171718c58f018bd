"""A provider on an aircraft, with the daemons' cores on the virtual clock."""

import numpy as np
import pytest

from orbitmix.errors import InputError
from orbitmix.protocol import SKY, Fault, FaultChange, Nothing
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed

# Across the date line and then over the pole, far faster than any aircraft.
ROCKET = "time,lat,lon,height\n0,0,150,0\n300,30,-150,11000\n600,60,30,11000\n"
AIRLINER = "time,lat,lon,height\n0,60,177,11000\n1800,61,-175,11000\n"


def flying(tmp_path, track, *settings, **options):
    (path := tmp_path / "flight.csv").write_text(track)
    sites = "sites.places=London:51.5,0", f"sites.file={path}"
    testbed = make_testbed(tmp_path / "made", *sites, *settings, **options)
    path.unlink()
    return testbed


def uplinks(world):
    emulator = world["emulator"]
    snapshot = emulator.topology.at(emulator.emulated_s(world.now_s))
    return set(snapshot.pairs[snapshot.pairs[:, 1] == snapshot.satellites + 1, 0].tolist())


def test_the_emulator_moves_it_by_emulated_time_for_the_page_and_for_faults(tmp_path):
    testbed = flying(tmp_path, ROCKET, "time.speed=100", constellation=TINY)
    assert "tracks.csv" in [path.name for path in testbed.public_files]
    with World.copy_of(testbed, tmp_path / "moved", plain=True) as world:
        for name in set(world.configs) - {"emulator"}:
            world.kill(name)
        world.run(12)
        world.fault(FaultChange("cut", Fault(region=(60, 30, 1))))
        sky = world.call(world.configs["emulator"].member.peer, SKY, Nothing())
    assert np.frombuffer(sky.last_sites, "<f4").tolist() == [0, 51.5, 30, 60]
    up, cut = (np.frombuffer(pairs, "<u2") for pairs in (sky.links, sky.cut_links))
    assert 17 in cut and 17 not in up and 16 in up
    (testbed.folder / "tracks.csv").unlink()
    with pytest.raises(InputError, match=r"tracks\.csv"):
        World(testbed)


@pytest.mark.parametrize(
    ("track", "settings", "constellation", "seconds"),
    [
        pytest.param(ROCKET, ("time.speed=10", "routing.epoch_s=4"), TINY, 60, id="rocket"),
        pytest.param(AIRLINER, (), "oneweb", 480, id="airliner"),
    ],
)
@pytest.mark.long
def test_it_keeps_delivering_through_its_handovers(
    tmp_path, track, settings, constellation, seconds
):
    quiet = "traffic.rate=4", "mix.loop_rate=0", "client.exchange_rate=2"
    testbed = flying(tmp_path, track, *quiet, *settings, constellation=constellation)
    with World(testbed).ready() as world:
        first, end_s = uplinks(world), world.now_s + seconds
        kept = set(first)
        while (sent_s := world.now_s) < end_s:
            text = f"at {sent_s}".encode()
            world.send("alice", "bob", text)
            world.send("bob", "alice", text)
            for user in "alice", "bob":
                assert [message.data for message in world.receive(user, within_s=45)] == [text]
            kept &= uplinks(world)
        assert first and len(kept) <= len(first) // 10  # Else it was hardly handed over.
