"""Options that several commands share."""

from collections import Counter
from pathlib import Path

import click

from ._repeats import warn_if_repeated


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) < 1e9:
        raise ValueError(f"{text} is not a number of seconds")
    return seconds


def _assignments(context: object, option: object, given: tuple[str, ...]) -> tuple[str, ...]:
    for key, times in Counter(each.partition("=")[0].strip() for each in given).items():
        warn_if_repeated(f"--set {key}", times)
    return given


SECONDS = click.types.FuncParamType(_seconds)
SECONDS.name = "seconds"
FOLDER = click.Path(file_okay=False, path_type=Path)

folder_argument = click.argument("folder", metavar="DIR", type=FOLDER)
home_option = click.option(
    "--home", required=True, type=FOLDER, metavar="HOME", help="The user's folder."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_assignments,
    help="Change a setting.",
)
