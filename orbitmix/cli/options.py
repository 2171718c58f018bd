"""Options that several commands share."""

from pathlib import Path

import click


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) < 1e9:
        raise ValueError(f"{text} is not a number of seconds")
    return seconds


SECONDS = click.types.FuncParamType(_seconds)
SECONDS.name = "seconds"
FOLDER = click.Path(file_okay=False, path_type=Path)

folder_argument = click.argument("folder", metavar="DIR", type=FOLDER)
home_option = click.option(
    "--home", required=True, type=FOLDER, metavar="HOME", help="The user's folder."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a setting."
)
