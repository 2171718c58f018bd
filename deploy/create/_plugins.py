"""Puts the user's own functions into a testbed, so that it stands alone."""

import shutil
from pathlib import Path

from orbitmix.plugins import NETWORK_KINDS, file_of, load
from orbitmix.settings import Settings

from ..testbed import PUBLIC_MODE


def check_code(settings: Settings) -> None:
    for kind in NETWORK_KINDS:
        if kind.names_code(name := kind.value_in(settings)):
            load(kind, name)


def copy_code(settings: Settings, folder: Path) -> Settings:
    """`settings`, naming the copies. An entry point is spelled out, since a machine that never
    calls it need not have it installed, and would take its name for a typo."""
    for kind in NETWORK_KINDS:
        if kind.names_code(name := kind.value_in(settings)):
            name = kind.spelled_out(name)
            if file := file_of(name):
                copy = folder / kind.file_name
                shutil.copyfile(file, copy)
                copy.chmod(PUBLIC_MODE)
                name = f"{copy.name}:{name.rpartition(':')[2]}"
            settings = kind.set_in(settings, name)
    return settings
