"""report.html: one file that needs no other, with the paper's claims beside our figures."""

import base64
import html
from collections.abc import Iterator
from importlib.resources import files
from itertools import groupby
from string import Template

from orbitmix.cli.terminal import printable

from ._parts import Part
from .experiments import SET_UPS, Check, Claim, Reading

_NOT_RUN = '<span class="aside">not run in this set-up</span>'


def report_html(parts: list[Part], finished: list[str], unfinished: list[str]) -> str:
    """The names are of the latest command's experiments. Other parts are from earlier commands."""
    template = Template(files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.substitute(
        notices="".join(
            f'<p class="notice">{notice}</p>' for notice in _notices(parts, finished, unfinished)
        ),
        summary=_summary(parts),
        set_ups=_terms({set_up.title.capitalize(): set_up.about for set_up in SET_UPS}),
        parts="\n".join(_part(number, part) for number, part in enumerate(parts)),
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _terms(terms: dict[str, str]) -> str:
    return "".join(f"<dt>{_text(term)}</dt><dd>{_text(text)}</dd>" for term, text in terms.items())


def _notices(parts: list[Part], finished: list[str], unfinished: list[str]) -> Iterator[str]:
    if unfinished:
        yield (
            "<b>This report is partial.</b> The latest command was interrupted, or is still "
            f"running. It has not finished: {_text(', '.join(unfinished))}. "
            "Give the command again to resume."
        )
    if earlier := [part.name for part in parts if part.name not in finished]:
        yield (
            "<b>Kept from earlier commands,</b> each with the settings that it lists: "
            f"{_text(', '.join(earlier))}."
        )
    if quick := [part.name for part in parts if part.quick]:
        which = "every experiment" if len(quick) == len(parts) else _text(", ".join(quick))
        yield (
            f"<b>A quick look:</b> {which} ran with <code>--quick</code>. Its runs are short, "
            "and few by default, so intervals are wide and a full run may give other verdicts."
        )


def _paired(part: Part) -> Iterator[tuple[Claim, dict[str, Claim]]]:
    """Each claim, and how it fared in each set-up that it was judged in."""
    for _, same in groupby(part.claims, key=lambda claim: claim.paper):
        claims = list(same)
        yield claims[0], {claim.set_up: claim for claim in claims}


def _summary(parts: list[Part]) -> str:
    rows = [
        f'<tr><td><a href="#part-{number}-{place}">{_text(claim.paper)}</a></td>'
        + "".join(
            f"<td>{_verdict(judged[each.title]) if each.title in judged else _NOT_RUN}</td>"
            for each in SET_UPS
        )
        + "</tr>"
        for number, part in enumerate(parts)
        for place, (claim, judged) in enumerate(_paired(part))
    ]
    headings = "".join(f"<th>In {_text(set_up.title)}</th>" for set_up in SET_UPS)
    table = "\n".join([f"<h2>Verdicts</h2><table><tr><th>Claim</th>{headings}</tr>", *rows])
    return f"{table}</table>" if rows else ""


def _verdict(claim: Claim) -> str:
    return f'<b class="verdict {claim.verdict.name.lower()}">{claim.verdict}</b>'


def _part(number: int, part: Part) -> str:
    name, csv = _text(f"{part.name}.csv"), base64.b64encode(part.csv.encode()).decode()
    method = part.method | ({"Runs": f"{part.method['Runs']} (--quick)"} if part.quick else {})
    panels = "".join(
        f'<img alt="{_text(about)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        for png, about in part.panels
    )
    claims = "\n".join(
        f'<h3 id="part-{number}-{place}">{_text(claim.paper)}</h3>'
        f'<p>To pass, {_text(claim.test)}</p><div class="judged">'
        f"{''.join(map(_judgement, judged.values()))}</div>"
        for place, (claim, judged) in enumerate(_paired(part))
    )
    return (
        f'<section id="part-{number}"><h2>{_text(part.title)}</h2><p>{_text(part.about)}</p>'
        f'<dl class="aside">{_terms(method)}<dt>Data</dt><dd>'
        f'<a download="{name}" href="data:text/csv;base64,{csv}">{name}</a></dd></dl>'
        f'<div class="panels of-{len(part.panels)}">{panels}</div>\n{claims}</section>'
    )


def _judgement(claim: Claim) -> str:
    remark = claim.remark and f'<p class="aside">{_text(claim.remark)}</p>'
    readings = "".join(map(_reading, claim.readings))
    return (
        f"<article><h4>In {_text(claim.set_up)}: {_verdict(claim)}</h4>{readings}{remark}</article>"
    )


def _reading(reading: Reading) -> str:
    name = reading.name and f"<p>{_text(reading.name)}: {_outcome(reading)}.</p>"
    return f"{name}<ul>{''.join(map(_check, reading.checks))}</ul>"


def _check(check: Check) -> str:
    figure, rule = map(_text, check.printed)
    return f"<li>{_text(check.what)}: <b>{figure}</b>. {rule}: {_outcome(check)}.</li>"


def _outcome(of: Check | Reading) -> str:
    return f'<span class="{of.outcome.name.lower()}">{of.outcome}</span>'
