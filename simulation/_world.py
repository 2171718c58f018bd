"""A testbed's daemons and users in one virtual shell."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random
from typing import Any, Self, TypeVar

from orbitmix import pir
from orbitmix.client import Message
from orbitmix.client.daemon import ClientDaemon
from orbitmix.client.mail import Outgoing, Store
from orbitmix.client.mail._correspondence import Correspondence
from orbitmix.daemon import Core, timing_for
from orbitmix.deploy.testbed import OPERATOR_FILE, Testbed
from orbitmix.directory._core import Directory
from orbitmix.emulator._core import Emulator
from orbitmix.mixnode._core import Mixnode
from orbitmix.protocol import FAULTS, ID_BYTES, FaultChange, FaultOrder, Outage
from orbitmix.provider._core import Provider
from orbitmix.settings import Config, Role, Secrets, load_config
from orbitmix.transport import CallError, Endpoint, Method, Peer, Scheduler, Timing

from ._plain_config import PlainConfig
from ._plain_pir import PlainPirClient, PlainPirServer
from ._shell import Process, VirtualShell

Q = TypeVar("Q")
A = TypeVar("A")

START_S = 1_800_000_000.0
_CALLER, _CALLER_PORT = "caller", 9


class World(VirtualShell):
    def __init__(
        self,
        testbed: Testbed,
        seed: int = 0,
        *,
        real_pir: bool = False,
        plain: bool = False,
        skews_s: dict[str, float] | None = None,
        start_s: float = START_S,
        timing: Callable[[Sequence[Config]], Timing] = timing_for,
        started: bool = True,
    ) -> None:
        """Lookups are in the clear unless `real_pir`. So are packets and sessions if `plain`,
        unless a daemon is busy: compiled code takes no stand-ins."""
        super().__init__(Random(seed), start_s)
        self.testbed = testbed
        self._pir: tuple[Any, Any] = (
            (pir.Client, pir.Server) if real_pir else (PlainPirClient, PlainPirServer)
        )
        self.skews_s = skews_s or {}
        self.configs = {d.name: load_config(d.config, d.role) for d in testbed.daemons}
        self._plain = plain and not any(timing([each]).compiled for each in self.configs.values())
        if self._plain:
            self.configs = {name: PlainConfig.of(each) for name, each in self.configs.items()}
        self._timing_for = timing
        self._users: dict[str, tuple[Store, Correspondence]] = {}
        for name in self.configs if started else ():
            self.start(name)

    @classmethod
    def copy_of(cls, testbed: Testbed, folder: Path, seed: int = 0, **options: Any) -> Self:
        shutil.copytree(testbed.folder, folder)
        return cls(Testbed(Path(folder)), seed, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.processes):
            self.kill(name)
        for store, _correspondence in self._users.values():
            store.close()

    def __getitem__(self, name: str) -> Any:
        return self.processes[name].core

    def names(self, role: Role) -> list[str]:
        return [name for name, config in self.configs.items() if config.own.role == role]

    def total(self, counter: str, role: Role | None = None) -> int:
        """A counter's sum over the running daemons."""
        names = self.names(role) if role else self.configs
        running = (self.processes[name] for name in names if name in self.processes)
        return sum(process.scheduler.counters[counter] for process in running)

    def ready(self, within_s: float = 60) -> Self:
        self.run_until(lambda: not any(self[name].problems() for name in self.processes), within_s)
        return self

    # Daemons.

    def start(self, name: str) -> None:
        config, skew_s = self.configs[name], self.skews_s.get(name, 0.0)
        if self._plain:  # A test may have loaded it afresh.
            config = PlainConfig.of(config)
        scheduler = Scheduler(
            self.now_s + skew_s, config.settings.limits.queue_packets, self._timing_for([config])
        )
        core = self._new_core(config, scheduler, Random(self.rng.getrandbits(64)))
        self.attach(Process(name, scheduler, core, skew_s, core.fast_path))

    def _new_core(self, config: Config, scheduler: Scheduler, rng: Random) -> Core:
        client, server = self._pir
        match config.own.role:
            case "emulator":
                return Emulator(config, scheduler, rng)
            case "mixnode":
                return Mixnode(config, scheduler, rng)
            case "directory":
                return Directory(config, scheduler, rng, server)
            case "provider":
                return Provider(config, scheduler, rng, client)
            case "client":
                return ClientDaemon(config, scheduler, rng, client)

    def kill(self, name: str) -> None:
        """As by `kill -9`: closing only frees files, and the emulator is not even told."""
        if name in self.configs and not isinstance(self[name], Emulator):
            self[name].close()
        self.detach(name)

    def restart(self, name: str) -> None:
        self.kill(name)
        self.start(name)

    def set_clock(self, name: str, skew_s: float) -> None:
        """Steps a daemon's clock. As in the real shell, its core is closed and another starts."""
        if isinstance(self[name], Emulator):
            self[name].close()
        self.skews_s[name] = skew_s
        self.restart(name)

    def call(self, peer: Peer, method: Method[Q, A], request: Q, secret: bytes | None = None) -> A:
        """Calls a daemon, as the operator unless a secret is given."""
        results: list[A | CallError] = []
        endpoint = self.caller(_CALLER_PORT, secret)
        endpoint.channel(peer).call(method, request, results.append)
        self.attach(Process(_CALLER, endpoint.scheduler))
        self.run_until(lambda: results, step_s=0.01)
        self.detach(_CALLER)
        if isinstance(results[0], CallError):
            raise results[0]
        return results[0]

    def caller(self, port: int, secret: bytes | None = None) -> Endpoint:
        secret = secret or Secrets.read(self.testbed.folder / OPERATOR_FILE).control
        new_key = next(iter(self.configs.values())).static_key
        return Endpoint(Scheduler(self.now_s), port, secret, new_key=new_key)

    def fault(self, *changes: FaultChange) -> list[Outage]:
        order = FaultOrder(self.rng.randbytes(ID_BYTES), list(changes))
        return self.call(self.configs["emulator"].member.peer, FAULTS, order)

    # Users.

    def store(self, user: str) -> Store:
        return self._user(user)[0]

    def correspondence(self, user: str) -> Correspondence:
        return self._user(user)[1]

    def _user(self, name: str) -> tuple[Store, Correspondence]:
        if name not in self._users:
            config = self.configs[name]
            store = Store(config.folder, config.settings.limits)
            self._users[name] = store, Correspondence(config, store)
        return self._users[name]

    def send(
        self, user: str, recipient: str, content: str | bytes, anonymous: bool = False
    ) -> bytes:
        now_s = self.now_s + self.skews_s.get(user, 0.0)
        return self.correspondence(user).queue(recipient, content, None, anonymous, now_s)

    def sent(self, user: str, message_id: bytes) -> Outgoing:
        if outgoing := self.store(user).outgoing(message_id):
            return outgoing
        raise KeyError(message_id)

    def settle(self, user: str, message_id: bytes, within_s: float = 120) -> Outgoing:
        """Runs until the message is delivered or has failed."""
        self.run_until(lambda: self.sent(user, message_id).state != "queued", within_s)
        return self.sent(user, message_id)

    def read(self, user: str) -> list[Message | None]:
        """The new messages; None for one that cannot be opened."""
        store, correspondence = self._user(user)
        messages = []
        while unread := store.next_unread():
            messages.append(correspondence.open(*unread))
            store.mark_read(unread[0])
        return messages

    def receive(self, user: str, count: int = 1, within_s: float = 120) -> list[Message | None]:
        messages: list[Message | None] = []

        def enough() -> bool:
            messages.extend(self.read(user))
            return len(messages) >= count

        self.run_until(enough, within_s)
        return messages
