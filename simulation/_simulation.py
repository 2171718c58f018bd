"""A network that a program drives, and the folder that its tables go to."""

import contextlib
import dataclasses
import json
import math
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from orbitmix.client import Message
from orbitmix.deploy.control.fault import Event, read_scenario
from orbitmix.errors import InputError, OrbitmixError, quoted
from orbitmix.plugins import FAILURES, PluginError
from orbitmix.settings import (
    DESIGNS,
    ROSTER_FILE,
    Settings,
    convert,
    default_design,
    make_settings,
    parse_assignments,
)
from orbitmix.storage import StorageError
from orbitmix.transport import allow_open_files

from ._messages import MessageLog
from ._nodes import LINKS
from ._operator import Operator
from ._recording import RecordingWorld
from ._savings import fewer_collections, skip_syncs
from ._summary import Summary
from ._tables import COLUMNS, Format, table_class
from ._testbed import seeded_testbed
from ._workload import Pairs, Sending, check, check_user, draw_workload, read_workload

AnyPath = str | os.PathLike[str]
Workload = AnyPath | Pairs | Iterable[tuple[float, str, str, int]]

_READY_WITHIN_S, _READY_STEP_S = 300.0, 0.25
_FILES_EACH = 32
_ALARMS_EACH = 10
_LONGEST_S = 1e9


class Simulation:
    """The daemons' own cores on a virtual clock. It is ready when made, and its time is then 0.

    The tables go to the new folder `out`, and are whole after `close`. `settings` go by their full
    names, as in `{"mix.delay_s": 0.5}`, and text means what it does after `--set`. The key `design`
    is as `--design`. `links` are the kinds of link whose datagrams are kept: "orbit", "ground",
    "user" and "control".
    """

    _new_world: Callable[..., RecordingWorld] = RecordingWorld

    def __init__(
        self,
        out: AnyPath,
        settings: Mapping[str, Any] | Settings | None = None,
        *,
        users: Sequence[str] = ("alice", "bob"),
        providers: int | None = None,
        seed: int = 0,
        links: Sequence[str] = LINKS,
        format: Format = "csv",
    ) -> None:
        if unknown := sorted(set(links) - set(LINKS)):
            raise InputError(f"the kinds of link are {', '.join(LINKS)}, not {quoted(unknown)}")
        if not (isinstance(seed, int) and seed >= 0):
            raise InputError(f"a seed is a whole number from 0 on, not {quoted(seed)}")
        self._out, new_table = Path(out).absolute(), table_class(format)
        check_is_new(Path(out))
        self._users, self._seed, self._links = dict.fromkeys(users), seed, tuple(links)
        self._log = MessageLog()
        self._alarms: dict[str, dict[str, float]] = {}
        self._closed: Summary | None = None
        self._now_s = 0.0
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="orbitmix-")))
            self._start(stack, folder, settings_of(settings), users, providers)
            self._out.mkdir(parents=True, exist_ok=True)
            self._tables = {}
            for name in COLUMNS:
                self._tables[name] = new_table(self._out, name)
                stack.callback(self._tables[name].close)
            self._begin_recording()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def now_s(self) -> float:
        return self._now_s

    def run(self, seconds: float) -> None:
        """Steps the clock. Raises OrbitmixError as soon as a user's own function has failed."""
        self._check_is_open()
        if not 0 <= seconds < _LONGEST_S:
            raise InputError(f"{quoted(seconds)} is not a number of seconds")
        world, end_s = self._world, self._now_s + seconds
        while self._now_s < end_s:
            next_s = min(end_s, math.floor(self._now_s) + 1.0)
            with fewer_collections():
                world.run_to(world.zero_s + next_s)
            self._now_s = next_s
            if next_s % 1 == 0:
                world.labels.forget()
                self._note_alarms()
            for table in self._tables.values():
                table.flush()
            self._check_plugins()

    def send(
        self, sender: str, recipient: str, content: str | bytes, *, anonymous: bool = False
    ) -> int:
        """Sends to a user or to a message's `reply_to`, and gives the id that the tables use."""
        self._check_is_open()
        check_user(sender, self._users)
        message_id = self._world.send(sender, recipient, content, anonymous)
        size = len(content.encode(errors="replace") if isinstance(content, str) else content)
        return self._log.add(message_id, sender, recipient, size, self._now_s, keep=True)

    def read(self, user: str) -> list[Message]:
        """The messages from `send` that have reached `user` since the last call."""
        check_user(user, self._users)
        return self._log.inboxes.pop(user, [])

    def play(self, workload: Workload) -> None:
        """Has `run` send a workload, whose times count from now.

        That is a file, `Pairs`, or rows of `time_s, sender, recipient, bytes` in order of time.
        """
        self._check_is_open()
        if isinstance(workload, str | os.PathLike):
            workload = read_workload(workload, self._users, self._most_bytes)
        elif isinstance(workload, Pairs):
            workload = draw_workload(workload, list(self._users), self._seed)
        self._plan(map(Sending._make, workload), self._world.now_s, 0.0)

    def cut(self, **fault: Any) -> None:
        """Takes down a `link`, `satellite` or `region`. The keys are those of a fault scenario."""
        self._order([convert(fault | {"action": "cut"}, Event, "")])

    def restore(self, **fault: Any) -> None:
        """Brings back what `cut` took down; with no argument, everything."""
        self._order([convert(fault | {"action": "restore"}, Event, "")])

    def play_faults(self, scenario: AnyPath) -> None:
        """Starts the events of a scenario file, whose times count from now."""
        self._order(read_scenario(Path(scenario)))

    def summary(self) -> Summary:
        """Of the run so far."""
        if self._closed:
            return self._closed
        log, world = self._log, self._world
        counters = dict(sorted((self._counts() - self._counts_before).items()))
        lost = counters.get("loops_lost", 0)
        loops = lost + counters.get("loops_returned", 0)
        waits_s = np.quantile(log.waits_s, [0.5, 0.95, 1]).round(6).tolist() if log.waits_s else []
        outgoing = (world.store(sent.sender).outgoing(id) for id, sent in log.under_way.items())
        sent_bytes = world.sent_bytes()
        alarms = [
            (time_s, f"{name}, at {time_s:g} s: {alarm}")
            for name, raised in self._alarms.items()
            for alarm, time_s in raised.items()
        ]
        return Summary(
            seed=self._seed,
            seconds=self._now_s,
            sent=log.sent,
            delivered=len(log.waits_s),
            failed=log.refused + sum(not each or each.state == "failed" for each in outgoing),
            delivered_bytes=log.delivered_bytes,
            median_wait_s=waits_s[0] if waits_s else None,
            p95_wait_s=waits_s[1] if waits_s else None,
            longest_wait_s=waits_s[2] if waits_s else None,
            packets=world.labels.packets - self._packets_before,
            packets_with_messages=world.labels.packets_with_messages,
            loop_loss=lost / loops if loops else None,
            link_bytes={link: sent_bytes[link] for link in LINKS},
            counters=counters,
            alarms=[text for _, text in sorted(alarms)],
        )

    def close(self) -> None:
        """Finishes the tables, writes run.json, and deletes the network with its keys."""
        if self._closed:
            return
        with self._stack:
            self._closed = self.summary()
            self._log.close()
            self._world.labels.close()
            about = {"format": 1, "version": version("orbitmix"), "links": self._links}
            text = json.dumps(about | dataclasses.asdict(self._closed), indent=2)
            (self._out / "run.json").write_text(text + "\n")

    def _start(
        self,
        stack: contextlib.ExitStack,
        folder: Path,
        settings: Settings,
        users: Sequence[str],
        providers: int | None,
    ) -> None:
        testbed = seeded_testbed(folder, settings, users, providers, self._seed)
        names = Counter(daemon.name for daemon in testbed.daemons)
        if shared := [name for name, count in names.items() if count > 1]:
            raise InputError(f"a user has the name of a provider or daemon: {quoted(shared[0])}")
        allow_open_files(_FILES_EACH * len(names))
        self._most_bytes = testbed.settings.limits.message_bytes
        self._world = world = stack.enter_context(
            self._new_world(testbed, self._seed, self._log.number_of, self._look_for_mail)
        )
        for name in names:
            world.start(name)
        for user in users:
            world.store(user)
        skip_syncs(testbed.folder)
        self._operator = Operator(world)
        for _ in range(round(_READY_WITHIN_S / _READY_STEP_S)):
            world.run(_READY_STEP_S)
            self._check_plugins()
            if not (waiting := [name for name in names if world[name].problems()]):
                return
        raise OrbitmixError(
            f"the network was not ready after {_READY_WITHIN_S:g} s: "
            f"{waiting[0]}: {'; '.join(world[waiting[0]].problems())}"
        )

    def _begin_recording(self) -> None:
        world, tables = self._world, self._tables
        for path in world.testbed.public_files:
            if path.name != ROSTER_FILE:  # Without it, the folder is no testbed.
                shutil.copyfile(path, self._out / path.name)
        tables["nodes"].lines.extend(world.nodes.rows())
        self._log.rows = tables["messages"].lines
        world.record(self._links, tables["datagrams"].lines, tables["mixings"].lines)
        self._counts_before, self._packets_before = self._counts(), world.labels.packets

    def _plan(self, sendings: Iterator[Sending], from_s: float, latest_s: float) -> None:
        """One at a time, since a workload need not end."""
        if sending := next(sendings, None):
            check(sending, self._users, self._most_bytes)
            if sending.time_s < latest_s:
                raise InputError(
                    f"the workload goes back from {latest_s:g} to {sending.time_s:g} s"
                )
            self._world.at(from_s + sending.time_s, self._play, sending, sendings, from_s)

    def _play(self, sending: Sending, rest: Iterator[Sending], from_s: float) -> None:
        world, (time_s, sender, recipient, size) = self._world, sending
        try:
            message_id = world.send(sender, recipient, bytes(size))
        except StorageError:
            raise
        except OrbitmixError:  # The outbox is full.
            message_id = None
        self._log.add(message_id, sender, recipient, size, world.now_s - world.zero_s, keep=False)
        self._plan(rest, from_s, time_s)

    def _look_for_mail(self, user: str) -> None:
        world = self._world
        for message in filter(None, world.read(user) if self._log.under_way else []):
            self._log.arrived(user, message, world.now_s - world.zero_s)

    def _order(self, events: list[Event]) -> None:
        self._check_is_open()
        self._operator.order([event.resolve(self._world.testbed.roster) for event in events])

    def _counts(self) -> Counter[str]:
        totals = Counter[str]()
        for process in self._world.processes.values():
            totals.update(process.scheduler.counters)
        return totals

    def _note_alarms(self) -> None:
        for name in self._world.configs:
            for alarm in self._world[name].status.alarms:
                if len(raised := self._alarms.setdefault(name, {})) < _ALARMS_EACH:
                    raised.setdefault(alarm, self._now_s)

    def _check_plugins(self) -> None:
        for name in self._world.configs:
            if (core := self._world[name]).scheduler.counters[FAILURES]:
                raise PluginError(f"{name}: {'; '.join(core.problems())}")

    def _check_is_open(self) -> None:
        if self._closed:
            raise InputError("the simulation is closed")


def check_is_new(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder")


def settings_of(given: Mapping[str, Any] | Settings | None) -> Settings:
    if isinstance(given, Settings):
        return given
    tables, given = [], dict(given or {})
    design = given.pop("design", None)
    if design not in (None, *DESIGNS):
        raise InputError(f"the designs are {', '.join(DESIGNS)}, not {quoted(design)}")
    for key, value in given.items():
        section, dot, name = key.partition(".")
        if isinstance(value, str | os.PathLike):
            tables.append(parse_assignments([f"{key}={os.fspath(value)}"]))
        else:
            tables.append({section: {name: value} if dot else value})
    return make_settings(DESIGNS[design or default_design(*tables)[0]], *tables)
