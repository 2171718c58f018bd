"""report.html: one file that needs no other, with the paper's claims beside our figures."""

import base64
import html
from collections import Counter
from importlib.metadata import version
from importlib.resources import files
from itertools import groupby
from string import Template
from typing import NamedTuple

from orbitmix.cli.terminal import printable

from .experiments import SET_UPS, Claim, Experiment


class Section(NamedTuple):
    experiment: Experiment
    claims: list[Claim]
    csv: str
    png: bytes
    method: str


def report_html(set_up: dict[str, str], sections: list[Section]) -> str:
    template = Template(files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.substitute(
        version=_text(version("orbitmix")),
        set_up="".join(f"<dt>{_text(k)}</dt><dd>{_text(v)}</dd>" for k, v in set_up.items()),
        claims=_claims(sections),
        sections="\n".join(_section(number, each) for number, each in enumerate(sections)),
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _claims(sections: list[Section]) -> str:
    """A row for each claim, with its verdict in the paper's set-up and in ours beside it."""
    rows = []
    for number, section in enumerate(sections):
        for paper, same in groupby(section.claims, key=lambda claim: claim.paper):
            judged = {claim.set_up: claim for claim in same}
            rows.append(
                f'<tr><td><a href="#part-{number}">{_text(section.experiment.name)}</a></td>'
                f"<td>{_text(paper)}</td>"
                + "".join(_cell(judged.get(set_up.title)) for set_up in SET_UPS)
                + "</tr>"
            )
    if not rows:
        return ""
    claims = [claim for section in sections for claim in section.claims]
    set_ups = "".join(
        f"<dt>{_text(set_up.title.capitalize())}</dt><dd>{_text(set_up.about)} "
        f"Verdicts: {_counted([claim for claim in claims if claim.set_up == set_up.title])}.</dd>"
        for set_up in SET_UPS
    )
    headings = "".join(f"<th>In {_text(set_up.title)}</th>" for set_up in SET_UPS)
    return (
        f"<h2>The paper's claims</h2><dl>{set_ups}</dl><p>A verdict is too close to call while an "
        "interval reaches across the line that its test draws. Claims about the speed of PIR and "
        "of erasure coding are measured by <code>orbitmix pir</code> and <code>make bench</code>."
        f"</p><table><tr><th>Experiment</th><th>Claim</th>{headings}</tr>\n"
        + "\n".join(rows)
        + "</table>"
    )


def _cell(claim: Claim | None) -> str:
    if claim is None:
        return "<td></td>"
    return (
        f'<td><b class="{claim.verdict.name.lower()}">{claim.verdict}</b><br>{_text(claim.ours)}'
        f"<small>Test: {_text(claim.test)}</small></td>"
    )


def _counted(claims: list[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()) or "none"


def _section(number: int, section: Section) -> str:
    name, title = _text(section.experiment.name), _text(section.experiment.title)
    png, csv = (base64.b64encode(data).decode() for data in (section.png, section.csv.encode()))
    return (
        f'<h2 id="part-{number}">{name}</h2>'
        f"<p>{_text(section.experiment.about)} {_text(section.method)} "
        f'<a download="{name}.csv" href="data:text/csv;base64,{csv}">{name}.csv</a></p>'
        f'<img alt="{title}" src="data:image/png;base64,{png}">'
    )
