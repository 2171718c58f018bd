"""Commands in odd locales, with broken streams, interrupted, or in a folder that is renamed."""

import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from orbitmix.client.commands import _saving
from orbitmix.client.commands._contents import read_contents
from orbitmix.client.commands._messages import recv
from orbitmix.client.daemon._command import client
from orbitmix.client.mail import Home
from orbitmix.daemon import _run
from orbitmix.deploy.run import supervisor
from orbitmix.deploy.testbed import Testbed
from orbitmix.errors import OrbitmixError
from orbitmix.settings import Limits
from orbitmix.storage import StorageError, named, write_whole
from tests.accidents.mail import post
from tests.live.network import ORBITMIX

# No machine is sure to have a Latin-1 locale. This has ASCII file names and a Latin-1 terminal.
NARROW = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "latin-1"}


def shell(line, home):
    """Runs `orbitmix LINE`, redirections and all."""
    command = ["sh", "-c", f'exec "$@" {line}', "sh", *ORBITMIX]
    options = {"cwd": home, "env": os.environ | NARROW, "encoding": "latin-1", "timeout": 120}
    return subprocess.run(command, capture_output=True, **options)


def unread(home):
    with Home(home) as user:
        return user.store.next_unread()


def test_what_the_locale_cannot_write_is_escaped_and_holds_up_nothing(home):
    post(home, "café 🛰")
    post(home, b"data", "日本.txt")
    post(home, "behind")
    result = shell("recv --home . --count 3", home)
    saved = home / "received" / "U+65E5U+672C.txt"
    assert (result.returncode, result.stderr, saved.read_bytes()) == (0, "", b"data")
    assert result.stdout == f"bob: café \\U0001f6f0\nbob: 4 bytes, saved as {saved}\nbob: behind\n"


@pytest.mark.parametrize("encoding", ["latin-1", "ascii"])
def test_names_and_arguments_mean_the_same_in_any_locale(tmp_path, monkeypatch, encoding):
    (tmp_path / "東京").mkdir()
    monkeypatch.setattr(os, "fsencode", lambda text: text.encode(encoding, "surrogateescape"))
    monkeypatch.setattr(os, "fsdecode", lambda data: data.decode(encoding, "surrogateescape"))
    assert os.fsencode(named(tmp_path, "東京").name) == "東京".encode()
    assert read_contents(os.fsdecode("東京".encode()), [], Limits())[0].data == "東京"
    typed = read_contents(os.fsdecode(b"caf\xe9"), [], Limits())[0].data
    assert typed == ("café" if encoding == "latin-1" else b"caf\xe9")


@pytest.mark.parametrize(
    ("redirection", "complaint"),
    [
        (">&-", "orbitmix: cannot write to standard output: it is closed\n"),
        (">/dev/full", "orbitmix: cannot write to standard output: No space left on device\n"),
        (">&- 2>&- <&-", ""),
    ],
)
def test_a_message_that_cannot_be_printed_stays_unread(home, redirection, complaint):
    if "full" in redirection and sys.platform != "linux":
        pytest.skip("no /dev/full")
    post(home, "keep me")
    result = shell(f"recv --home . --count 1 {redirection}", home)
    assert (result.returncode, result.stderr) == (1, complaint) and unread(home)


def test_a_closed_input_is_a_plain_error(home):
    result = shell("send --home . alice <&-", home)
    assert result.returncode == 2 and "cannot read standard input: it is closed" in result.stderr


def test_a_file_that_cannot_be_saved_stays_unread_and_holds_up_nothing(home, monkeypatch):
    def fussy(path, data):
        if len(data) > 100 or "@" in path.name:
            raise StorageError("this disk will not have it")
        write_whole(path, data)

    monkeypatch.setattr(_saving, "write_whole", fussy)
    large = post(home, bytes(1000), "large")
    post(home, b"small", "odd@name")
    post(home, "behind")
    result = CliRunner().invoke(recv, ["--home", str(home), "--count", "2"])
    assert "will not have it" in result.stderr and "1 message stays unread" in str(result.exception)
    assert result.stdout.endswith(".bin\nbob: behind\n") and unread(home)[1] == large


_INTERRUPTING = """
import signal, sys, time

def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)

def garbled(*_):
    try:
        ctrl_c()
    except KeyboardInterrupt:
        pass
    raise ImportError("initialization failed")

def in_a_finalizer(*_):
    type("Doomed", (), {"__del__": ctrl_c})()
    time.sleep(60)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == %r and %r in str(about[0]) and %s())
sys.argv[1:] = ["status", "."]
from orbitmix.__main__ import main
main()
"""


@pytest.mark.parametrize(
    "moment",
    [
        ("import", "click", "ctrl_c"),
        ("open", "roster.json", "garbled"),
        ("open", "roster.json", "in_a_finalizer"),
    ],
)
def test_ctrl_c_is_one_line_wherever_it_lands(pristine, moment):

    command = [sys.executable, "-P", "-c", _INTERRUPTING % moment]
    result = subprocess.run(command, cwd=pristine.folder, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, "orbitmix: interrupted\n")


def test_an_interrupted_write_leaves_no_draft(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: signal.default_int_handler(2, None))
    with pytest.raises(KeyboardInterrupt):
        write_whole(tmp_path / "letter", b"a secret")
    assert not list(tmp_path.iterdir())


def test_a_home_that_is_renamed_under_a_command_says_so(home):
    with Home(home) as user:
        home.rename(home.with_name("robert"))
        with pytest.raises(OrbitmixError, match="was moved or removed while it was in use"):
            user.fetch(0.0)


def test_a_daemon_keeps_to_its_folder_when_that_is_renamed(home, monkeypatch):
    async def serve(configs, *rest):
        home.parents[1].rename(home.parents[2] / "renamed")
        write_whole(configs[0].folder / "written", b"")

    monkeypatch.chdir(home.parents[2])
    monkeypatch.setattr(_run, "_serve", serve)
    monkeypatch.setattr("orbitmix.settings.Roster.refuse_if_simulated", lambda roster: None)
    monkeypatch.setattr(_run, "log_as_json", lambda role, name: None)
    client.main(["--config", str(home / "config.toml")], standalone_mode=False)
    assert (home.parents[2] / "renamed/users/bob/written").exists()


def test_the_supervisor_restarts_daemons_from_the_renamed_folder(home):
    testbed, started = Testbed(home.parents[1]), []
    watching = supervisor.Supervisor(testbed, lambda some, *rest: started.append(some[0].config))
    watching.follow(testbed.folder.rename(testbed.folder.with_name("renamed")))
    watching.poll()
    assert started == [daemon.config for daemon in testbed.daemons]
    assert started and all(config.exists() for config in started)
