"""`send`, `recv` and `messages`."""

import errno
import hashlib
import json
import math
import os
import re
import time
from datetime import UTC, datetime
from pathlib import Path

import click

from orbitmix.addressing import ANONYMOUS, split_mail_name
from orbitmix.cli.options import SECONDS, home_option, json_option
from orbitmix.cli.terminal import note, printable, report
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.storage import StorageError, locks
from orbitmix.transport import CallError

from ._envelope import Message
from ._home import Home
from ._saving import save
from ._store import Outgoing

_POLL_S = 0.05
_CATCH_UP_S = 30.0
_PROGRESS_FROM_BYTES = 16_384
_UNDECODED = re.compile("[\udc80-\udcff]")  # Bytes that the locale has no character for.


@click.command()
@home_option
@click.argument("recipient")
@click.argument("text", required=False)
@click.option("--file", "path", type=Path, metavar="F", help="Send this file.")
@click.option("--wait", "wait_s", type=SECONDS, help="Wait this long for delivery.")
@click.option("--anonymous", is_flag=True, help="Hide who wrote it. It can still be answered.")
@json_option
def send(
    home: Path,
    recipient: str,
    text: str | None,
    path: Path | None,
    wait_s: float | None,
    anonymous: bool,
    as_json: bool,
) -> None:
    """Send TEXT, a file or standard input to a contact or an address.

    Exits 0 once the message is safely queued, or with --wait once it is in the recipient's mailbox.

    \b
    Examples:
      orbitmix send --home net/users/alice bob "hello" --wait 30
      orbitmix send --home net/users/alice bob --file photo.jpg
      echo "guess who" | orbitmix send --home net/users/alice bob --anonymous
    """
    with Home(home) as user:
        user.correspondence.resolve(recipient)
        content = _content(text, path, user.config.settings.limits.message_bytes)
        name = _as_typed(path.name) if path and not anonymous else None
        message_id, warning = user.send(recipient, content, name, anonymous)
        if warning:
            note(f"warning: the message is queued, but {warning}")
        sent = user.state(message_id) if wait_s is None else _await(user, message_id, wait_s)
    result = {"id": message_id.hex(), "state": sent.state}
    if sent.state == "failed":
        result["reason"] = sent.reason
    report(json.dumps(result) if as_json else f"{sent.state} {message_id.hex()}")
    if sent.state == "failed":
        raise OrbitmixError(f"the message failed: {sent.reason}")
    if sent.state == "queued" and wait_s is not None:
        raise OrbitmixError(f"not confirmed within {wait_s:g} s; it stays queued")


def _content(text: str | None, path: Path | None, limit_bytes: int) -> str | bytes:
    """Reads one byte past the limit at most: enough to refuse it."""
    if text is not None and path is not None:
        raise InputError("give TEXT or --file, not both")
    if path is not None:
        try:
            with path.open("rb") as file:
                return file.read(limit_bytes + 1)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
    if text is not None:
        typed = _as_typed(text)
        return os.fsencode(text) if _UNDECODED.search(typed) else typed
    try:
        with open(0, "rb", closefd=False) as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        why = "it is closed" if error.errno == errno.EBADF else error.strerror
        raise InputError(f"cannot read standard input: {why}; give TEXT or --file") from None
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _as_typed(argument: str) -> str:
    """As UTF-8 if it is that, whatever the locale claims; else in the locale's own encoding."""
    try:
        return os.fsencode(argument).decode()
    except UnicodeError:
        return argument


def _await(user: Home, message_id: bytes, wait_s: float) -> Outgoing:
    from rich.console import Console
    from rich.progress import Progress

    deadline_s, sent = time.monotonic() + wait_s, user.state(message_id)
    console = Console(stderr=True)
    quiet = sent.size < _PROGRESS_FROM_BYTES or not console.is_terminal
    with Progress(console=console, transient=True, disable=quiet) as progress:
        bar = progress.add_task("sending", total=1.0)
        while sent.state == "queued" and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            user.update_outbox()
            sent = user.state(message_id)
            progress.update(bar, completed=sent.progress)
    return sent


@click.command()
@home_option
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after N messages.")
@click.option("--wait", "wait_s", type=SECONDS, default=0, help="Wait this long for N, or for one.")
@click.option("--save", "folder", type=Path, metavar="FOLDER", help="Save every message here.")
@json_option
def recv(home: Path, count: int | None, wait_s: float, folder: Path | None, as_json: bool) -> None:
    """Print new messages, each once.

    Files are saved in HOME/received unless --save is given. Exits 1 if fewer than N came in time.

    \b
    Examples:
      orbitmix recv --home net/users/bob
      orbitmix recv --home net/users/bob --count 2 --wait 60 --save inbox --json
    """
    unsaved: list[bytes] = []
    with Home(home) as user:
        began_s, shown, caught_up = time.monotonic(), 0, False
        while True:
            shown += _show_unread(user, (count or math.inf) - shown, folder, as_json, unsaved)
            waited_s = time.monotonic() - began_s
            over = waited_s > wait_s and (caught_up or waited_s > _CATCH_UP_S)
            if shown == count or over or (caught_up and shown and not count):
                break
            time.sleep(_POLL_S if caught_up or user.daemon_is_running else 0)
            try:
                caught_up = user.fetch(began_s)
            except CallError:
                # A provider that has answered, or whose client daemon runs, may be restarting.
                if not caught_up and not (user.daemon_is_running and waited_s < wait_s):
                    raise
    if unsaved:
        raise OrbitmixError("what could not be saved stays unread; try --save with another folder")
    if count and shown < count:
        raise OrbitmixError(f"only {shown} of {count} messages came within {wait_s:g} s")


def _show_unread(
    user: Home, most: float, folder: Path | None, as_json: bool, unsaved: list[bytes]
) -> int:
    """A message is marked as read only after it is out, so a crash can repeat one but lose none.

    One that cannot be saved joins `unsaved`, and is passed over.
    """
    shown = 0
    user.check_in_place()
    with locks.hold_when_free(user.folder / "reader.lock"):
        while shown < most and (unread := user.store.next_unread(*unsaved)):
            if message := user.correspondence.open(*unread):
                wants_file = folder or message.text is None
                try:
                    path = save(message, folder or user.folder / "received") if wants_file else None
                except StorageError as error:
                    note(f"warning: message {message.id}: {error}")
                    unsaved.append(unread[0])
                    continue
                click.echo(_as_json(message, path) if as_json else _as_text(message, path))
                shown += 1
            else:
                message_id = split_mail_name(unread[0])[0]
                note(f"warning: message {message_id.hex()} cannot be opened, and is discarded")
            user.store.mark_read(unread[0])
        expired, told = user.store.expired()
        if lost := expired - told:
            were = "1 message was" if lost == 1 else f"{lost:,} messages were"
            note(f"warning: {were} deleted unfetched, after waiting longer than limits.mailbox_s")
            user.store.mark_expired_told(expired)
    return shown


def _as_json(message: Message, path: Path | None) -> str:
    fields = {
        "id": message.id,
        "from": message.sender,
        "reply_to": message.reply_to,
        "to_pseudonym": message.to_pseudonym or None,
        "size": len(message.data),
        "sha256": hashlib.sha256(message.data).hexdigest(),
        "text": message.text,
        "path": path and str(path),
    }
    return json.dumps({key: value for key, value in fields.items() if value is not None})


def _as_text(message: Message, path: Path | None) -> str:
    sender = message.sender
    if sender == ANONYMOUS:
        sender += f" (answer to {message.reply_to})"
    if message.to_pseudonym:
        sender += " (answers your anonymous message)"
    if message.text is None:
        return printable(f"{sender}: {len(message.data)} bytes, saved as {path}")
    # Further lines are indented, so that none can pass for a message from someone else.
    text = message.text.replace("\r\n", "\n").removesuffix("\n").replace("\n", "\n  ")
    return printable(f"{sender}: {text}")


@click.command()
@home_option
@json_option
def messages(home: Path, as_json: bool) -> None:
    """List sent messages and their states: queued, delivered or failed.

    \b
    Example:
      orbitmix messages --home net/users/alice
    """
    with Home(home) as user:
        user.update_outbox()
        history = user.store.history()
    for sent in history:
        when = datetime.fromtimestamp(sent.queued_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        fields = {"id": sent.id.hex(), "time": when, "state": sent.state, "to": sent.recipient}
        if sent.reason:
            fields["reason"] = sent.reason
        click.echo(json.dumps(fields) if as_json else printable("  ".join(fields.values())))
