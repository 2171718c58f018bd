"""Invitations, and the token that guards the metrics."""

import http.client
import socket
import threading
from types import SimpleNamespace

import pytest

from orbitmix.daemon._metrics import _answer
from orbitmix.errors import InputError
from orbitmix.protocol import (
    EXCHANGE,
    INVITE,
    REGISTER,
    ClientCell,
    Invitation,
    Registration,
    Status,
)
from orbitmix.settings import Secrets, make_settings, parse_assignments
from orbitmix.simulation._world import World
from orbitmix.transport import CallError
from tests.testbeds import make_testbed

TOKEN = "0123456789012345678"


def test_only_an_invitation_makes_a_mailbox_and_only_one(tmp_path):
    testbed = make_testbed(tmp_path, "provider.registration=invited", "traffic.cover=false")
    london, sydney = (provider.peer for provider in testbed.roster.having("provider"))
    carol, dave, code, brief = Secrets().control, Secrets().control, b"c" * 20, b"b" * 20

    def refused(why, *call):
        with pytest.raises(CallError, match=why):
            world.call(*call)

    with World(testbed).ready() as world:  # The users that `init` made need none.
        refused("invitation only", london, REGISTER, Registration(), carol)
        refused("invitation only", london, EXCHANGE, ClientCell(2000, False, 0, *[[]] * 5), carol)
        refused(None, london, INVITE, Invitation(code, 60), carol)
        refused("is used, has expired", london, REGISTER, Registration(code), carol)
        world.call(london, INVITE, Invitation(code, 60))
        world.call(london, INVITE, Invitation(brief, 1))
        world.restart("London")
        world.run(1)
        refused("has expired", london, REGISTER, Registration(brief), carol)
        refused("another provider", sydney, REGISTER, Registration(code), carol)
        for again in code, code, b"":
            world.call(london, REGISTER, Registration(again), carol)
        refused("is used", london, REGISTER, Registration(code), dave)
        assert world["London"]._mailboxes.register(bytes(20), code)  # As if both came at once.
        assert len(world["London"]._mailboxes._owners) == 2


def scrape(settings, authorization):
    status = Status(1, [], [], {"cover_sent": 7}, {}, {})
    config = SimpleNamespace(own=SimpleNamespace(role="provider", name="London"))
    core = SimpleNamespace(settings=settings, status=status, config=config)
    connection = http.client.HTTPConnection("localhost")
    connection.sock, served = socket.socketpair()
    (thread := threading.Thread(target=_answer, args=(served, core))).start()
    connection.request("GET", "/metrics", headers={"Authorization": authorization})
    with connection.getresponse() as response:
        seen = response.status, b"cover_sent" in response.read()
    thread.join()
    return seen


def test_metrics_need_the_token_which_the_public_settings_do_not_give_away(tmp_path):
    written = make_testbed(tmp_path, f"testbed.metrics_token={TOKEN}").settings
    assert TOKEN not in (tmp_path / "settings.toml").read_text()
    for settings in written, make_settings({"testbed": {"metrics_token": TOKEN}}):
        assert scrape(settings, f"Bearer {TOKEN}") == (200, True)
        for wrong in "", TOKEN, "Bearer ü", f"Bearer {written.testbed.metrics_token}":
            assert scrape(settings, wrong) == (401, False)
    assert scrape(make_settings(), "") == (200, True)


@pytest.mark.parametrize("token", ["", "two words", "sha256:abc"])
def test_a_token_that_cannot_be_sent_is_refused(token):
    with pytest.raises(InputError, match=r"testbed\.metrics_token"):
        make_settings(parse_assignments([f"testbed.metrics_token={token}"]))
