"""An idle client and its provider leave the disk alone, and still notice what others do to it."""

import pytest

from orbitmix.addressing import read_contacts, write_contacts
from orbitmix.client.daemon._contact_keys import ContactKeys
from orbitmix.client.mail import own_address
from orbitmix.simulation._world import World
from tests.testbeds import TINY, make_testbed


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    light = "traffic.rate=4", "mix.loop_rate=0", "paths.mixes=1"
    testbed = make_testbed(tmp_path_factory.mktemp("idle"), *light, constellation=TINY)
    with World(testbed, plain=True) as world:
        yield world.ready()


def test_idle_cells_read_no_table_and_mail_still_gets_through(world):
    world.run(1)
    provider, asked = world["London"], []
    for db in world["alice"]._store._db, provider._mailboxes._reader, provider._spool._reader:
        db.set_trace_callback(asked.append)
    world.run(2)
    assert set(asked) == {"PRAGMA data_version"}
    message_id = world.send("alice", "bob", "hello")
    assert [message.text for message in world.receive("bob")] == ["hello"]
    assert world.settle("alice", message_id).state == "delivered"


def test_a_change_of_contacts_is_noticed(world):
    home, keys = (
        world.testbed.home("alice"),
        ContactKeys(world.configs["alice"], world["alice"].scheduler),
    )
    bob, contacts = own_address(world.configs["bob"]).key, read_contacts(home)
    for given in {}, contacts:
        write_contacts(home, given)
        world.run(2.1)
        assert (bob in keys) == bool(given)
