"""No option that is given twice loses a value in silence."""

import click
import pytest

from orbitmix.cli import orbitmix
from tests.live.network import in_process


def options(command, words=()):
    """Each option that takes one value, with the words that lead to it."""
    for each in command.params:
        if isinstance(each, click.Option) and not (each.multiple or each.is_flag):
            yield words, each
    if isinstance(command, click.Group):
        context = click.Context(command)
        words += tuple("x" for each in command.params if isinstance(each, click.Argument))
        for name in command.list_commands(context):
            yield from options(command.get_command(context, name), (*words, name))


def test_every_option_of_every_command_warns():
    found = list(options(orbitmix))
    assert len(found) > 50
    for words, option in found:
        flag, values = option.opts[-1], ["1"] * option.nargs
        for times in 1, 2:
            said = in_process(*words, *[flag, *values] * times, "--help", check=False).stderr
            assert ("is given 2 times" in said) == (times == 2), (words, flag)


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("init . --users=a --users b", "--users is given 2 times"),
        ("init . --set fec.n=2 --set fec.k=1 --set fec.n=3", "--set fec.n is given 2 times"),
        ("lab nothing --set fec.n=2 --set fec.n=3", "--set fec.n is given 2 times"),
        ("init . --set fec.n=2 --set fec.k=1 --compose --compose", None),
        ("send --home . -- --home --home", None),
    ],
)
def test_only_a_value_that_is_lost_is_warned_of(words, warning, tmp_path, monkeypatch):
    (tmp_path / "so that init stops").touch()
    monkeypatch.chdir(tmp_path)
    *warnings, _error = in_process(*words.split(), check=False).stderr.splitlines()
    assert warnings == ([f"warning: {warning}, and only the last counts"] if warning else [])
