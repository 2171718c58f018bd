"""Every network-wide setting, with its default, its range and its meaning.

`make reference` copies these to docs/reference/settings.md.
"""

import hashlib
import math
import re
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from orbitmix.plugins import DELAY_RULE, MIXING_DISCIPLINE, PATH_STRATEGY, SLOT_POLICY

MAX_SKEW_S = 5.0
"""How far two machines' clocks may differ."""

MIB = 1 << 20
_HASHED = "sha256:"
_USUAL_ROUTE_HOPS = 72

_Seconds = Annotated[float, Meta(ge=0.001, le=1e8)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Count = Annotated[int, Meta(ge=1, le=1 << 40)]
_Rate = Annotated[float, Meta(ge=0.01, le=20_000)]
_Hops = Annotated[int, Meta(ge=2, le=250)]


class _Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class Orbits(_Section, frozen=True):
    source: str = "oneweb"
    """The CONSTELLATION argument. `init` copies a file into the testbed."""
    name: str | None = None
    """Keeps only satellites whose name contains this."""
    altitude_km: tuple[float, float] | None = None
    """Keeps only satellites within `[LOW, HIGH]`."""


class Time(_Section, frozen=True):
    start: str | None = None
    """When emulated time begins, in ISO 8601. Unset, the element sets' median epoch."""
    speed: Annotated[float, Meta(ge=0.01, le=100)] = 1.0
    """Emulated seconds of orbit for each real second. Traffic keeps to real time, so shorten
    `routing.epoch_s` to match."""


class Sites(_Section, frozen=True):
    places: tuple[str, ...] = ()
    """Providers' sites, as `Oslo:59.9,10.7;Lima:-12,-77`. With no sites given: a Hypatia folder's
    ground stations; or cities for up to six providers, and for more those of `sites.seed = 0`."""
    file: str | None = None
    """A file of sites or of tracks: see docs/guides/constellations.md."""
    seed: Annotated[int, Meta(ge=0)] | None = None
    """Places sites at random between 55° S and 55° N."""


class LinkSettings(_Section, frozen=True):
    model: str | None = None
    """Which satellites are linked: `grid`, `grid:3`, `range:KM`, `file:PATH` or your own function.
    Unset, a Hypatia folder's links, or `grid`."""
    ground: str | None = None
    """When a site sees a satellite: `elevation:DEG` or `range:KM`. Unset, the constellation's own
    rule."""
    loss: _Share = 0.0
    """The chance that a link loses a datagram."""
    ground_loss: _Share | None = None
    """Replaces `links.loss` on ground links."""
    outage_share: _Share = 0.0
    """The share of time for which a link between satellites loses everything."""
    outage_s: Annotated[float, Meta(ge=0.001, le=600)] = 0.1
    """How long each such outage lasts."""
    bandwidth_mbps: Annotated[float, Meta(ge=0.1, le=1e6)] | None = None
    """Megabits a second on each link, each way. Unset, no limit."""
    queue: Annotated[int, Meta(ge=1, le=10_000)] = 64
    """Datagrams that can wait for a link that has a bandwidth."""
    retries: Annotated[int, Meta(ge=0, le=8)] = 3
    """How often a link resends a frame. 0 is the paper's model: all repair is end to end."""
    reroute: bool = True
    """Frames go round a link that is down."""
    police: bool = True
    """A satellite accepts at most twice `traffic.rate` from each provider. Each daemon reads this
    itself, and takes the other link settings from the emulator."""
    step_s: Annotated[float, Meta(ge=0.5, le=60)] = 5.0
    """Emulated seconds between samples of the links."""

    @property
    def are_perfect(self) -> bool:
        return not (self.loss_in_orbit or self.loss_to_ground or self.bandwidth_mbps)

    @property
    def loss_in_orbit(self) -> float:
        """The share of datagrams that a link between satellites loses, in outages too."""
        return self.loss + self.outage_share * (1 - self.loss)

    @property
    def loss_to_ground(self) -> float:
        return self.loss if self.ground_loss is None else self.ground_loss


class Routing(_Section, frozen=True):
    mode: Literal["predictive", "snapshot"] = "predictive"
    """`predictive` uses only links that outlast the epoch's packets. `snapshot` uses those at its
    start."""
    epoch_s: Annotated[float, Meta(ge=2, le=600)] = 60.0
    """How long one table of routes is used."""
    fault_lag_s: Annotated[float, Meta(ge=0, le=1e6)] = 5.0
    """How long the directory takes to learn of a fault."""


class Authorities(_Section, frozen=True):
    authorities: Annotated[int, Meta(ge=1, le=9)] = 1
    """Independent directories. A document needs a majority of them."""
    max_left_out: _Share = 0.5
    """Senders refuse an epoch that leaves out more than this share of the drawn mixes."""


class Providers(_Section, frozen=True):
    registration: Literal["open", "invited"] = "open"
    """`open`, or `invited`: a new mailbox needs a code from `orbitmix invite`."""


class Paths(_Section, frozen=True):
    strategy: str = "waypoint"
    """How paths are chosen: `waypoint`, `shortest`, `random`, `walk`, `chains` or your own
    function. See docs/design/mixing.md."""
    mixes: Annotated[int, Meta(ge=1, le=10)] | Literal["all"] = 3
    """Mixes on a path or in a chain. With `"all"`, every satellite on a path mixes."""
    length: Annotated[int, Meta(ge=1, le=200)] = 24
    """Satellites on a `walk`."""
    chains: Annotated[int, Meta(ge=1, le=64)] = 4
    """How many chains take turns to carry the rounds. A small constellation gets fewer."""
    max_shunned: Annotated[float, Meta(ge=0, le=0.4)] = 0.25
    """The largest share of the mixes that a sender avoids because of its alarms."""

    def __post_init__(self) -> None:
        PATH_STRATEGY.check(self.strategy)
        if self.strategy == "walk" and self.length < self.fewest_mixes:
            raise ValueError(f"paths.length cannot be less than paths.mixes ({self.mixes})")

    @property
    def is_own(self) -> bool:
        """Whether the strategy is the user's own function."""
        return self.strategy not in PATH_STRATEGY.built_in

    @property
    def needs_links(self) -> bool:
        """Whether senders choose link by link, so that epoch documents list them."""
        return self.strategy == "walk" or self.is_own

    @property
    def fewest_mixes(self) -> int:
        return 1 if self.mixes == "all" else self.mixes


class Mixing(_Section, frozen=True):
    strategy: str = "exponential"
    """The mixing discipline: `exponential`, `stop-and-go`, `rounds` or your own."""
    delays: str = "uniform"
    """The rule for each mix's mean delay. With d for `mix.delay_s` and c for centrality: `uniform`
    is d, `centrality` is d / (1 + c), `centrality-long` is d (1 + c), and `latitude` falls from d
    at the equator to d / 20. Or your own function."""
    delay_s: Annotated[float, Meta(ge=0.001, le=30)] = 0.2
    """A mix's mean delay. In rounds, the time that a round has from one hop to the next."""
    centrality_scale: Literal["mean", "none"] = "mean"
    """With `mean`, centrality is betweenness over its mean. With `none` it is normalised
    betweenness."""
    share: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The share of satellites that mix. Unset, 5% and at least 32 satellites; or all, if
    `paths.mixes` is `"all"`. In rounds it must be unset."""
    min_buffer: Annotated[int, Meta(ge=1, le=32)] = 1
    """A packet that is due waits until its pool holds this many."""
    max_hold_s: Annotated[float, Meta(ge=0.01, le=60)] = 2.0
    """The longest that a packet is held past its delay. Cover then fills the minimum buffer."""
    batch: Annotated[int, Meta(ge=1, le=1000)] = 4
    """With `stop-and-go`, a pool empties when it holds this many, or when one has waited the mean
    delay."""
    loop_rate: Annotated[float, Meta(ge=0, le=1000)] = 5.0
    """Loops a second from all mixes together. No effect in rounds."""
    key_epoch_s: Annotated[float, Meta(ge=5, le=86_400)] = 1200.0
    """How long mixes keep their role and keys. No link or control session keeps a key for
    longer."""

    def __post_init__(self) -> None:
        MIXING_DISCIPLINE.check(self.strategy)
        DELAY_RULE.check(self.delays)

    @property
    def is_own(self) -> bool:
        """Whether the discipline is the user's own."""
        return self.strategy not in MIXING_DISCIPLINE.built_in

    @property
    def only_delays(self) -> bool:
        """Whether every packet leaves when it is due, whatever else is in its pool."""
        return self.strategy == "exponential" and self.min_buffer == 1

    @property
    def extra_hold_s(self) -> float:
        """The longest that a mix keeps a packet beyond the delay its sender drew."""
        return (
            0.0
            if self.only_delays or self.strategy in ("stop-and-go", "rounds")
            else self.max_hold_s
        )


class Traffic(_Section, frozen=True):
    rate: _Rate = 20.0
    """Packets a second from each provider: messages, cover and answers together."""
    cover: bool = True
    """If false, packets, cells and lookups go only when needed, which shows who sends, when and to
    whom."""
    loop_share: Annotated[float, Meta(ge=0.01, le=0.9)] = 0.15
    """The share of a sender's packets that are loops. No effect in rounds."""
    strict: bool = True
    """Nothing that shows on a link depends on messages. If false, a message replaces any cover, as
    in Loopix: that is faster, but counting packets shows who talks to whom."""
    policy: str = "poisson"
    """The slot policy: `poisson`, `rounds` or your own."""

    def __post_init__(self) -> None:
        SLOT_POLICY.check(self.policy)

    @property
    def is_own(self) -> bool:
        """Whether the policy is the user's own."""
        return self.policy not in SLOT_POLICY.built_in

    @property
    def unlinkable(self) -> bool:
        """Whether all that shows on a link is drawn with no regard to messages."""
        return self.strict and self.cover

    @property
    def gives_away(self) -> str | None:
        """What an observer learns under these settings that the default would hide."""
        if not self.cover:
            return "traffic.cover = false: an observer sees who sends, when, and to whom"
        if not self.strict:
            return "traffic.strict = false: counting packets shows who talks to whom"
        return None


class Fec(_Section, frozen=True):
    n: Annotated[int, Meta(ge=1, le=256)] | None = None
    """Chunks sent for each stripe. Unset, the sender adapts to the loss that it measures."""
    k: Annotated[int, Meta(ge=1, le=64)] | None = None
    """Chunks that rebuild a stripe. Set both `fec.n` and `fec.k`, or neither."""

    def __post_init__(self) -> None:
        if (self.n is None) != (self.k is None):
            raise ValueError("set both fec.n and fec.k, or neither")
        if self.n is not None and self.k is not None and self.k > self.n:
            raise ValueError(f"fec.k ({self.k}) cannot be more than fec.n ({self.n})")


class Delivery(_Section, frozen=True):
    resend: bool = True
    """If false, lost chunks are not sent again."""
    deadline_s: _Seconds = 3600.0
    """A message fails if it is not confirmed in this time."""
    answer_s: _Seconds = 86_400.0
    """How long an anonymous message can be answered."""


class Clients(_Section, frozen=True):
    routing: Literal["provider", "client"] = "provider"
    """Who makes a user's packets. With `client`, the user's own daemon does, and the provider
    learns no recipient."""
    exchange_rate: Annotated[float, Meta(ge=0.1, le=20)] = 10.0
    """Cells a second between a client daemon and its provider."""
    packet_rate: _Rate | None = None
    """Packets a second from a client that routes, with their answers. Unset, a share of
    `traffic.rate`. A provider lowers it if its clients would crowd its own slots."""


class Pir(_Section, frozen=True):
    mode: Literal["pir", "download"] = "pir"
    """How senders get routes: by `pir`, or by a `download` of the whole table. The directory must
    have the same setting."""
    interval_s: Annotated[float, Meta(ge=0.05, le=600)] | None = None
    """Mean time between a sender's queries to each shard. Unset, an eighth of an epoch, and under
    `traffic.strict` a sender stops once it has every provider's routes."""
    key_life_s: Annotated[float, Meta(ge=1, le=1e8)] = 3600.0
    """The longest that a sender keeps its PIR keys."""
    shards: Annotated[int, Meta(ge=1, le=32)] = 1
    """Daemons for each authority, each with a part of the table."""
    workers: Annotated[int, Meta(ge=1, le=256)] = 2
    """Threads that answer queries, in each shard."""
    cached_keys: Annotated[int, Meta(ge=1, le=100_000)] = 128
    """Senders' keys that each shard keeps, at 1.8 MB each."""


class Packets(_Section, frozen=True):
    datagram_bytes: Annotated[int, Meta(ge=512, le=9000)] = 1232
    """The size of every datagram on a satellite link. `init` raises it if paths need more."""
    segment_hops: _Hops | None = None
    """The most links between two mixes. `init` measures it."""
    route_hops: _Hops | None = None
    """The most links on a path. `init` measures it."""


class Limits(_Section, frozen=True):
    message_bytes: Annotated[int, Meta(ge=1, le=16 * MIB)] = 8 * MIB
    """One message, 16 MiB at most."""
    mailbox_bytes: _Count = 64 * MIB
    """A mailbox, and a user's unread mail. A mailbox closes at a secret level from half of this."""
    mailbox_messages: _Count = 10_000
    """The same, in messages."""
    mailbox_s: _Seconds = 7 * 86_400.0
    """How long a provider keeps mail."""
    mailboxes: _Count = 1000
    """Users at a provider."""
    outbox_bytes: _Count = 64 * MIB
    """A user's queued messages."""
    outbox_messages: _Count = 2000
    """The same, in messages."""
    partial_bytes: _Count = 128 * MIB
    """Unfinished messages at a provider, each way. Each user may have two uploads beyond it."""
    partial_messages: _Count = 4096
    """The same, in messages."""
    partial_s: _Seconds = 600.0
    """How long an unfinished message is kept with nothing new."""
    parked_bytes: _Count = 32 * MIB
    """Chunks that are parked at a provider."""
    parked_s: _Seconds = 600.0
    """How long a parked chunk is kept."""
    queue_packets: Annotated[int, Meta(ge=16, le=1 << 24)] = 50_000
    """Packets in a daemon's pools and on its links. A fast path holds as many again, up to
    100,000."""
    requests_per_s: Annotated[float, Meta(ge=25, le=1e6)] = 200.0
    """Control requests in one session."""
    replay_tags: Annotated[int, Meta(ge=16, le=1 << 28)] | None = None
    """Packets that a daemon can remember in a key epoch, at up to 32 bytes each. Unset, twice the
    expected traffic."""


class Testbed(_Section, frozen=True):
    mix_hosts: Annotated[int, Meta(ge=1, le=1000)] | None = None
    """Mixnode daemons. Unset, one for every 2,000 satellites and at least 2; or one for each of
    three or more `--hosts`."""
    per_process: Annotated[int, Meta(ge=1, le=1000)] | None = None
    """Providers, or client daemons, that `up` runs in one process. Unset, 1; `init` writes 25 for
    over 8 providers or users."""
    busy: bool | None = None
    """Daemons use compiled code, and keep time less precisely. Unset, each process decides by its
    rate."""
    trace: bool = False
    """Records every packet's path, which defeats anonymity. `demo` turns it on."""
    metrics: bool = True
    """Every daemon serves Prometheus metrics."""
    metrics_token: Annotated[str, Meta(max_length=256)] | None = None
    """Metrics are served only to callers with this token. `init` writes its hash."""
    page_port: Annotated[int, Meta(ge=1, le=65_535)] | None = None
    """The TCP port of the live page. Unset, one of the testbed's own."""

    def __post_init__(self) -> None:
        token = self.metrics_token
        if token is not None and not re.fullmatch("[!-~]+", token):
            raise ValueError("testbed.metrics_token must be ASCII text without spaces")
        if token and token.startswith(_HASHED) and not re.fullmatch(".{7}[0-9a-f]{64}", token):
            raise ValueError(f"testbed.metrics_token needs 64 hexadecimal digits after {_HASHED}")

    @property
    def hashed_token(self) -> str | None:
        """Settings are public, so this is what `init` writes."""
        token = self.metrics_token
        return token if not token or token.startswith(_HASHED) else hash_token(token)


def hash_token(token: str) -> str:
    return _HASHED + hashlib.sha256(token.encode()).hexdigest()


class Settings(_Section, frozen=True):
    format: Literal[1] = 1
    constellation: Orbits = field(default_factory=Orbits)
    time: Time = field(default_factory=Time)
    sites: Sites = field(default_factory=Sites)
    links: LinkSettings = field(default_factory=LinkSettings)
    routing: Routing = field(default_factory=Routing)
    directory: Authorities = field(default_factory=Authorities)
    paths: Paths = field(default_factory=Paths)
    mix: Mixing = field(default_factory=Mixing)
    traffic: Traffic = field(default_factory=Traffic)
    fec: Fec = field(default_factory=Fec)
    delivery: Delivery = field(default_factory=Delivery)
    client: Clients = field(default_factory=Clients)
    provider: Providers = field(default_factory=Providers)
    pir: Pir = field(default_factory=Pir)
    packet: Packets = field(default_factory=Packets)
    limits: Limits = field(default_factory=Limits)
    testbed: Testbed = field(default_factory=Testbed)

    def __post_init__(self) -> None:
        if self.mix.key_epoch_s < self.routing.epoch_s:
            raise ValueError("mix.key_epoch_s cannot be shorter than routing.epoch_s")
        if self.query_interval_s > self.routing.epoch_s / 2:
            raise ValueError("pir.interval_s cannot be more than half of routing.epoch_s")
        self._check_rounds()

    def _check_rounds(self) -> None:
        parts = self.paths.strategy == "chains", self.in_rounds, self.traffic.policy == "rounds"
        if any(parts) and not all(parts):
            raise ValueError(
                'paths.strategy = "chains", mix.strategy = "rounds" and traffic.policy = "rounds" '
                "work only together: for another design, make the testbed with --design"
            )
        unfit = {
            "traffic.strict and traffic.cover": not self.traffic.unlinkable,
            "paths.mixes to be a number above 1": self.paths.fewest_mixes < 2,
            'mix.delays = "uniform"': self.mix.delays != "uniform",
            "mix.min_buffer = 1": self.mix.min_buffer > 1,
            "mix.share to be unset": self.mix.share is not None,
        }
        if self.in_rounds and (needs := [what for what, lacking in unfit.items() if lacking]):
            raise ValueError(f"chains and rounds need {needs[0]}; --design poisson does not")

    @property
    def in_rounds(self) -> bool:
        return self.mix.strategy == "rounds"

    @property
    def sender_rate(self) -> float:
        """In rounds every sender has this rate, a provider as well as a client that routes."""
        return self.client_packet_rate if self.client.routing == "client" else self.traffic.rate

    @property
    def typical_mixes(self) -> int:
        """On one path. A packet has room for about twice the usual route."""
        if self.paths.mixes != "all":
            return self.paths.mixes
        if self.paths.strategy == "walk":
            return self.paths.length
        return (self.packet.route_hops or _USUAL_ROUTE_HOPS) // 2

    @property
    def typical_transit_s(self) -> float:
        """A time within which most packets cross the network."""
        per_mix_s = 2 * self.mix.delay_s * (2 if self.mix.delays == "centrality-long" else 1)
        mixes = self.typical_mixes
        if self.paths.mixes == "all":  # So many delays even out: the mean, and two deviations.
            per_mix_s *= min(0.5 + 1 / math.sqrt(mixes), 1)
        return 0.3 + mixes * (per_mix_s + self.mix.extra_hold_s)

    @property
    def route_life_s(self) -> float:
        """How long routes outlast their epoch: a packet, a wait and the reply must fit in."""
        return max(15.0, math.ceil(MAX_SKEW_S + 4 * self.typical_transit_s))

    @property
    def query_interval_s(self) -> float:
        return self.pir.interval_s or self.routing.epoch_s / 8

    @property
    def client_packet_rate(self) -> float:
        return self.client.packet_rate or self.traffic.rate / 2
