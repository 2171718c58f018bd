import pytest

from orbitmix.addressing import write_contacts
from orbitmix.settings import load_config
from tests.testbeds import make_testbed


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    """Of three users. Carol has no contacts, and the homes' paths are too long for a socket's."""
    folder = tmp_path_factory.mktemp("net") / ("deep" * 30)
    testbed = make_testbed(folder, users=("alice", "bob", "carol"))
    found = {d.name: load_config(d.config, d.role) for d in testbed.daemons if d.role == "client"}
    write_contacts(found["carol"].folder, {})
    return found
