"""Click keeps the last value of an option that is given twice, and says nothing.

Scripts rely on that to override an option, so a repeat is warned of and not refused.
"""

from collections import Counter

import click

from .terminal import note


def warn_of_repeated_options(command: click.Command, arguments: list[str]) -> None:
    """In `command` and its subcommands. Whatever else is wrong is left for Click to say."""
    context = click.Context(command, resilient_parsing=True)
    _, rest, given = command.make_parser(context).parse_args(list(arguments))
    for option, times in Counter(given).items():
        if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
            warn_if_repeated(option.opts[0], times)
    if isinstance(command, click.Group) and rest and (sub := command.get_command(context, rest[0])):
        warn_of_repeated_options(sub, rest[1:])


def warn_if_repeated(what: str, times: int) -> None:
    if times > 1:
        note(f"warning: {what} is given {times} times, and only the last counts")
