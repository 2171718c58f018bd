"""Keeps other people's text from acting on the terminal, or in a spreadsheet."""

import re

import click

# Control characters but tab and newline, direction overrides, and lone surrogates.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """`text` with whatever a terminal would obey spelled out as an escape."""
    return _ACTIVE.sub(lambda match: ascii(match[0])[1:-1], text)


def text_cell(text: str) -> str:
    """`text` for a CSV cell, where a spreadsheet will not take it for a formula."""
    return f"'{shown}" if (shown := printable(text)).startswith(_FORMULA_STARTS) else shown


def note(text: str) -> None:
    """Progress or a warning, on standard error."""
    click.echo(printable(text), err=True)


def report(text: str) -> None:
    """Says what was done. It is done all the same if standard output cannot be written."""
    try:
        click.echo(printable(text))
    except OSError as error:
        note(f"warning: {error.filename}: {error.strerror}")
        note(text)
