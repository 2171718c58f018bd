"""The commands of the start pages and the guides work, in order, as a reader would type them.

Each `sh` block is run, unless `<!-- not run -->` stands before it because it needs another machine
or a container. A block whose first line is `# name.ext` is saved as that file.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from orbitmix.deploy.ports import reserve
from tests.compat.surface import describe
from tests.live.network import orbitmix

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("docs/start/*.md"), *ROOT.glob("docs/guides/*.md")])
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w+)\n(?:# (\w+\.\w+)\n)?(.*?)^```", re.M | re.S)
PORTS = "1080", "2222", "7000", "7010", "7011", "8000"
"""Those that the pages name. Another program may hold them, so free ones take their place."""


def script(page, first_port):
    steps = []
    for skipped, language, name, text in BLOCK.findall(page.read_text()):
        if name:
            steps.append(f"printf %s {shlex.quote(text)} > {name}")
        elif language == "sh" and not skipped:
            steps.append(text)
    named = rf"\b({'|'.join(PORTS)})\b"
    return re.sub(named, lambda port: str(first_port + PORTS.index(port[0])), "\n".join(steps))


def test_every_command_and_option_exists():
    """Quick, and also for the blocks that are not run."""
    known = {(name.split()[1], name.split()[-1]) for name in describe()["commands"] if " " in name}
    blocks = [block for page in PAGES for block in BLOCK.findall(page.read_text())]
    typed = "".join(text for _, language, _, text in blocks if language == "sh")
    used = set()
    for command, rest in re.findall(r"orbitmix (\w+)([^\n|;()]*)", typed.replace("\\\n", "")):
        used |= {(command, word) for word in (command, *re.findall(r" (--[\w-]+)", rest))}
    assert ("init", "--hosts") in used and used - known == set()


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_commands_work(page, tmp_path):
    commands = script(page, reserve(tmp_path, len(PORTS)))
    assert "orbitmix " in commands
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shell = subprocess.Popen(
        ["bash", "-euxc", commands],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        assert shell.wait(timeout=1200) == 0
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        for roster in tmp_path.glob("*/roster.json"):
            orbitmix("down", roster.parent, check=False)
