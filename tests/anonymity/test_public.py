"""Public traffic: the way in and the way out, who may use them, and its share of the slots."""

import contextlib
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random
from types import SimpleNamespace

import pytest

from orbitmix.delivery import Public, PublicQueue, Strict
from orbitmix.delivery._public import PublicSlots
from orbitmix.errors import InputError, PeerError
from orbitmix.provider._gateway import PublicGateway
from orbitmix.settings import PublicSettings, Settings, load_config, read_config_file
from orbitmix.simulation._world import World
from orbitmix.transport import Scheduler
from tests.anonymity.public import Operator, configure, open_everywhere, ports
from tests.live.network import eventually, orbitmix
from tests.testbeds import TINY, make_testbed

QUICK = "mix.delay_s=0.02", "mix.loop_rate=0"


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("net"), constellation=TINY, providers=3)


@pytest.fixture
def gateway(testbed):
    """Makes a provider's gateway alone, with these lines under `[public]`."""

    def gateway(name, *lines, listen="127.0.0.1"):
        path = testbed.folder / "daemons" / name / "config.toml"
        before = path.read_text()
        try:
            path.write_text(before.replace("127.0.0.1", listen))
            configure(testbed, name, *lines)
            config = load_config(path, "provider")
        finally:
            path.write_text(before)
        scheduler = Scheduler(0.0)
        made = PublicGateway(config, scheduler, Random(0))

        def send(datagram, host="127.0.0.1"):
            scheduler.receive(config.own.public.port, datagram, (host, 5), scheduler.now_s)

        return SimpleNamespace(
            send=send, scheduler=scheduler, accept=made.accept, queue=made.queue, made=made
        )

    return gateway


def signed(near, datagram):
    near.send(datagram)
    return near.queue.pop(*near.queue.far_ends())


@contextlib.contextmanager
def opened(folder, *assignments, lines=()):
    testbed = make_testbed(folder, *QUICK, *assignments, constellation=TINY, users=["alice", "bob"])
    with World(open_everywhere(testbed, *lines)) as world:
        yield world.ready(), Operator(world)


@pytest.mark.parametrize(
    "setting", ["traffic.strict=true", "traffic.strict=false", "traffic.cover=false"]
)
def test_datagrams_of_every_size_come_out_once_and_name_their_source(tmp_path, setting):
    with opened(tmp_path, setting) as (world, operator):
        largest = Random(0).randbytes(world["London"].gauges()["public_max_bytes"])
        for data in b"", b"two\nlines", largest:
            operator.send("London", b"Sydney\n" + data)
        operator.send("Sydney", b"London\nback")
        world.run_until(lambda: len(operator.out) == 4, 10)
        world.run(0.5)
        assert sorted(each[1:] for each in operator.out) == sorted(
            [("Sydney", b"London\n" + data) for data in (b"", b"two\nlines", largest)]
            + [("London", b"Sydney\nback")]
        )
        assert world.total("public_sent") == world.total("public_received") == 4


@pytest.mark.long
@pytest.mark.parametrize("strict", ["true", "false"])
@pytest.mark.parametrize("routing", ["provider", "client"])
def test_a_flood_at_the_largest_share_starves_no_message_and_trips_no_policing(
    tmp_path, routing, strict
):
    settings = f"client.routing={routing}", f"traffic.strict={strict}"
    with opened(tmp_path, *settings, lines=["share = 0.8"]) as (world, operator):
        operator.load(40, 90)
        world.run(15)
        assert (
            world.settle("alice", world.send("alice", "bob", bytes(5000)), 70).state == "delivered"
        )
        assert world.total("dropped_public_queue_full") and len(operator.out) > 100
        assert not world.total("dropped_over_rate") + world.total("dropped_client_packet")


@pytest.mark.long
def test_real_daemons_on_two_hosts_carry_a_datagram_and_its_answer(tmp_path):
    hosts = "127.0.0.1", "127.0.0.2"
    orbitmix("init", tmp_path, TINY, "--hosts", ",".join(hosts))
    with contextlib.ExitStack() as stack:
        programs, ways_in = {}, {}
        for name in "London", "Sydney":
            (path,) = tmp_path.glob(f"hosts/*/daemons/{name}/config.toml")
            programs[name] = program = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            program.bind(("127.0.0.1", 0))
            program.settimeout(60)
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind((read_config_file(path).listen, 0))
                ways_in[name] = probe.getsockname()
            with path.open("a") as file:
                file.write(f"\n[public]\nport = {ways_in[name][1]}\n")
                file.write(f"out_port = {program.getsockname()[1]}\n")
        for host in hosts:
            stack.callback(orbitmix, "down", tmp_path / "hosts" / host, check=False)
        with ThreadPoolExecutor() as pool:
            list(
                pool.map(lambda host: orbitmix("up", tmp_path / "hosts" / host, "--detach"), hosts)
            )
        eventually(lambda: not orbitmix("status", tmp_path, check=False).returncode)
        programs["London"].sendto(b"Sydney\nping", ways_in["London"])
        assert programs["Sydney"].recvfrom(9000) == (b"London\nping", ways_in["Sydney"])
        programs["Sydney"].sendto(b"London\npong", ways_in["Sydney"])
        assert programs["London"].recv(9000) == b"Sydney\npong"


def test_it_is_off_by_default(testbed):
    scheduler = Scheduler(0.0)
    config = load_config(testbed.folder / "daemons/London/config.toml", "provider")
    gateway = PublicGateway(config, scheduler, Random(0))
    assert not scheduler.ports and gateway.queue is None
    with pytest.raises(PeerError, match="public_no_way_out"):
        gateway.accept([Public(16, bytes(64), b"hello")])


def test_the_way_in_counts_what_it_refuses_and_never_answers(gateway):
    london = gateway("London", "queue = 2")
    largest = bytes(london.made.gauges()["public_max_bytes"])
    for datagram in b"", b"Sydney", b"Atlantis\nx", b"\xff\n", b"Sydney\nx" + largest:
        london.send(datagram)
    london.send(b"Sydney\nx", "192.0.2.1")
    for host in "127.0.0.2", "::1", "::ffff:127.0.0.1":
        london.send(b"Sydney\nx", host)
    assert len(london.queue) == 2
    london.scheduler.advance(11.0)
    assert not london.queue.far_ends() and not london.scheduler.outgoing
    assert london.scheduler.counters == {
        "dropped_public_malformed": 2,
        "dropped_public_unknown_provider": 2,
        "dropped_public_oversize": 1,
        "dropped_public_sender_refused": 1,
        "dropped_public_queue_full": 1,
        "dropped_public_expired": 2,
    }


def test_senders_can_be_named(gateway):
    london = gateway("London", 'senders = ["192.0.2.0/24"]')
    for host in "192.0.2.7", "127.0.0.1", "192.0.3.7":
        london.send(b"Sydney\nx", host)
    assert len(london.queue) == 1


def test_the_way_out_takes_only_what_an_allowed_provider_signed_for_it(gateway, testbed):
    third = testbed.roster.having("provider")[2].name
    london, other = gateway("London"), gateway(third)
    sydney = gateway("Sydney", "out_port = 9", 'providers = ["London"]')
    good = signed(london, b"Sydney\nhello")
    for reason, bad in [
        ("public_bad_signature", Public(good.source, good.signature, b"hellO")),
        ("public_bad_signature", Public(good.source, b"short", good.data)),
        ("public_bad_signature", signed(london, third.encode() + b"\nhello")),
        ("public_provider_refused", signed(other, b"Sydney\nhello")),
        ("public_provider_refused", Public(0, good.signature, good.data)),
    ]:
        with pytest.raises(PeerError, match=reason):
            sydney.accept([bad])
    sydney.accept([good])
    sydney.scheduler.advance(sydney.scheduler.next_s)
    way_out = ports(testbed, "Sydney")[0], b"London\nhello", ("127.0.0.1", 9)
    assert sydney.scheduler.outgoing == [way_out]
    assert sydney.scheduler.now_s > 0.03 and sydney.scheduler.next_s == float("inf")


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        (["share = 1"], "public.share must be .* from 0.01 to 0.8"),
        (['senders = ["me"]'], "public.senders takes addresses"),
        (['out_host = "example.org"'], "one machine's IP address"),
        (['out_host = "0.0.0.0"'], "one machine's IP address"),
        (["out_port = 40000"], "could lead back in"),
        (["out_port = 9", 'out_host = "192.0.2.1"'], "cannot be reached from 127.0.0.1"),
        (["out_port = 9", 'out_host = "::1"'], "cannot be reached from 127.0.0.1"),
        (["out_port = 9", 'providers = ["Atlantis"]'], "no provider named 'Atlantis'"),
        (["out = 9"], "unknown setting public.out"),
    ],
)
def test_a_wrong_setting_is_named(gateway, lines, error):
    with pytest.raises(InputError, match=error):
        gateway("London", *lines)


@pytest.mark.parametrize("offered_rate", [0, 4, 20])
def test_each_datagram_replaces_one_packet_and_a_flood_gets_only_its_share(offered_rate):
    """20 packets a second, of which loops leave 17, and half of those are open to datagrams."""
    seconds, rng, scheduler, sent = 1000, Random(0), Scheduler(0.0), Counter()
    queue = PublicQueue(PublicSettings(port=1), scheduler)
    router = SimpleNamespace(draw=lambda far_end, round_trip: "a trip")
    slots = PublicSlots(queue, scheduler, rng, router, lambda *_: sent.update(["public"]))
    schedule = Strict(Settings(), [0], 20, rng)

    def tick():
        scheduler.at(scheduler.now_s + schedule.gap_s(), tick)
        kind = "loop" if schedule.is_loop() else ("one way", "round trip")[schedule.is_round_trip()]
        if kind == "loop" or not slots.takes(kind == "round trip", scheduler.now_s):
            sent[kind] += 1

    def offer():
        scheduler.at(scheduler.now_s + rng.expovariate(offered_rate), offer)
        with contextlib.suppress(PeerError):
            queue.add(0, None)

    tick()
    if offered_rate:
        offer()
    while scheduler.now_s < seconds:
        scheduler.advance(scheduler.next_s)
    carried = min(offered_rate, 8.5)
    assert sent["public"] / seconds == pytest.approx(carried, rel=0.05)
    for kind in "one way", "round trip":
        assert sent[kind] / seconds == pytest.approx((17 - carried) / 3, rel=0.07)
