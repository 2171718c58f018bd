"""`send`, `recv` and `messages`."""

import hashlib
import json
import math
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import click

from orbitmix.addressing import ANONYMOUS, split_mail_name
from orbitmix.cli.options import SECONDS, home_option, json_option
from orbitmix.cli.terminal import note, printable, report
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.storage import StorageError, locks
from orbitmix.transport import CallError
from orbitmix.words import counted

from ..mail import POLL_S, Home, Message, Outgoing, Store, load_home_config
from ._contents import Content, input_is_unread, read_contents
from ._saving import save

_CATCH_UP_S = 30.0
_PROGRESS_FROM_BYTES = 16_384


@click.command()
@home_option
@click.argument("recipient")
@click.argument("text", required=False)
@click.option("--file", "paths", type=Path, multiple=True, metavar="F", help="A file. Repeatable.")
@click.option("--wait", "wait_s", type=SECONDS, help="Wait this long for delivery.")
@click.option("--anonymous", is_flag=True, help="Hide who wrote it. It can still be answered.")
@json_option
def send(
    home: Path,
    recipient: str,
    text: str | None,
    paths: tuple[Path, ...],
    wait_s: float | None,
    anonymous: bool,
    as_json: bool,
) -> None:
    """Send TEXT, files or standard input to a contact or an address.

    Each file is a message, and gets a line of output. Exits 0 once all are safely queued, or with
    --wait once they are in the recipient's mailbox.

    \b
    Examples:
      orbitmix send --home net/users/alice bob "hello" --wait 30
      orbitmix send --home net/users/alice bob --file photo.jpg --file notes.txt
      echo "guess who" | orbitmix send --home net/users/alice bob --anonymous
    """
    with Home(home) as user:
        to = user.correspondence.resolve(recipient)
        contents = read_contents(text, paths, user.config.settings.limits)
        for content in contents:  # So that none is sent if one cannot be.
            try:
                user.correspondence.check_size(to, len(content.data))
            except InputError as error:
                raise InputError(f"{content.path}: {error}") if content.path else error from None
        message_ids, problems = _queue(user, recipient, contents, anonymous)
        if (text is not None or paths) and input_is_unread(paths):
            given = "--file" if paths else "TEXT"
            note(f"warning: standard input is ignored, since {given} was given")
        deadline_s = time.monotonic() + (wait_s or 0)
        for content, message_id in zip(contents, message_ids, strict=False):
            sent = _await(user, message_id, deadline_s) if wait_s else user.state(message_id)
            _report(sent, as_json)
            which = f"{content.path}: " if len(contents) > 1 else ""
            if sent.state == "failed":
                problems.append(f"{which}the message failed: {sent.reason}")
            elif sent.state == "queued" and wait_s is not None:
                problems.append(f"{which}not confirmed within {wait_s:g} s; it stays queued")
    if problems:
        raise OrbitmixError("; ".join(problems))


def _queue(
    user: Home, recipient: str, contents: list[Content], anonymous: bool
) -> tuple[list[bytes], list[str]]:
    """The ids of those that are queued, and why the rest are not, if there is a rest."""
    message_ids: list[bytes] = []
    for content in contents:
        try:
            name = None if anonymous else content.name
            message_id, warning = user.send(recipient, content.data, name, anonymous)
        except OrbitmixError as error:
            if not message_ids:
                raise
            rest = ", ".join(str(each.path) for each in contents[len(message_ids) :])
            return message_ids, [f"did not send {rest}: {error}"]
        message_ids.append(message_id)
        if warning:
            note(f"warning: the message is queued, but {warning}")
    return message_ids, []


def _report(sent: Outgoing, as_json: bool) -> None:
    result = {"id": sent.id.hex(), "state": sent.state}
    if sent.state == "failed":
        result["reason"] = sent.reason
    report(json.dumps(result) if as_json else f"{sent.state} {sent.id.hex()}")


def _await(user: Home, message_id: bytes, deadline_s: float) -> Outgoing:
    from rich.console import Console
    from rich.progress import Progress

    sent = user.state(message_id)
    console = Console(stderr=True)
    quiet = sent.size < _PROGRESS_FROM_BYTES or not console.is_terminal
    with Progress(console=console, transient=True, disable=quiet) as progress:
        bar = progress.add_task("sending", total=1.0)
        while sent.state == "queued" and time.monotonic() < deadline_s:
            time.sleep(POLL_S)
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
            time.sleep(POLL_S if caught_up else 0)
            try:
                if not (caught_up and user.daemon_is_running):  # Else mail comes by itself.
                    caught_up = user.fetch(wait_s - waited_s)
            except CallError:
                if not caught_up:  # A provider that has answered may be restarting.
                    raise
    if unsaved:
        raise OrbitmixError(
            f"{counted(len(unsaved), 'message stays', 'messages stay')} unread: make room on the "
            "disk, or if it is only a file that cannot be saved, try --save with another folder"
        )
    if count and shown < count:
        raise OrbitmixError(f"only {shown} of {counted(count, 'message')} came within {wait_s:g} s")


def _show_unread(
    user: Home, most: float, folder: Path | None, as_json: bool, unsaved: list[bytes]
) -> int:
    """A message is marked as read only after it is out, so a crash can repeat one but lose none.

    The room for that mark is taken first, or a full disk would repeat the message at every run.
    One that cannot be saved joins `unsaved`, and is passed over.
    """
    shown = 0
    user.check_in_place()
    with locks.hold_when_free(user.folder / "reader.lock"):
        while shown < most and (unread := user.store.next_unread(*unsaved)):
            name, sealed = unread
            message_id = split_mail_name(name)[0].hex()
            message = user.correspondence.open(name, sealed)
            try:
                with user.store.room_to_mark_read(len(sealed)):
                    if message:
                        _show(message, user.folder, folder, as_json)
                        shown += 1
                    else:
                        note(f"warning: message {message_id} cannot be opened, and is discarded")
            except StorageError as error:
                note(f"warning: message {message_id}: {error}")
                unsaved.append(name)
            else:
                user.store.mark_read(name)
        expired, told = user.store.expired()
        if lost := expired - told:
            were = counted(lost, "message was", "messages were")
            note(f"warning: {were} deleted unfetched, after waiting longer than limits.mailbox_s")
            user.store.mark_expired_told(expired)
    return shown


def _show(message: Message, home: Path, folder: Path | None, as_json: bool) -> None:
    path = save(message, folder or home / "received") if folder or message.text is None else None
    click.echo(_as_json(message, path) if as_json else _as_text(message, path))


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
        return printable(f"{sender}: {counted(len(message.data), 'byte')}, saved as {path}")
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
    for sent in _history(home):
        when = datetime.fromtimestamp(sent.queued_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        fields = {"id": sent.id.hex(), "time": when, "state": sent.state, "to": sent.recipient}
        if sent.reason:
            fields["reason"] = sent.reason
        click.echo(json.dumps(fields) if as_json else printable("  ".join(fields.values())))


def _history(home: Path) -> list[Outgoing]:
    try:
        with Home(home) as user:
            user.update_outbox()
            return user.store.history()
    except StorageError as error:  # The home is read-only, or its disk is full.
        limits = load_home_config(home).settings.limits
        with closing(Store(home, limits, read_only=True)) as store:
            history = store.history()
        if any(sent.state == "queued" for sent in history):
            note(f'warning: "queued" may be out of date: {error}')
        return history
