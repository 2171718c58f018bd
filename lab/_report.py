"""report.html: one file that needs no other, with the paper's claims beside our figures."""

import base64
import html
from collections import Counter
from importlib.metadata import version
from importlib.resources import files
from string import Template
from typing import NamedTuple

from orbitmix.cli.terminal import printable

from .experiments import Claim, Experiment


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
    rows = [
        f'<tr><td><a href="#part-{number}">{_text(section.experiment.name)}</a></td>'
        f"<td>{_text(claim.paper)}</td><td>{_text(claim.ours)}</td>"
        f'<td><b class="{claim.verdict.name.lower()}">{claim.verdict}</b>'
        f"<small>{_text(claim.test)}</small></td></tr>"
        for number, section in enumerate(sections)
        for claim in section.claims
    ]
    if not rows:
        return ""
    counts = Counter(claim.verdict for section in sections for claim in section.claims)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    return (
        f"<h2>The paper's claims</h2><p>{summary}. Claims about the speed of PIR and of erasure "
        "coding are measured by <code>orbitmix pir</code> and <code>make bench</code>.</p>"
        "<table><tr><th>Experiment</th><th>The paper</th><th>Our figure</th>"
        "<th>Verdict, and its test</th></tr>\n" + "\n".join(rows) + "</table>"
    )


def _section(number: int, section: Section) -> str:
    name, title = _text(section.experiment.name), _text(section.experiment.title)
    png, csv = (base64.b64encode(data).decode() for data in (section.png, section.csv.encode()))
    return (
        f'<h2 id="part-{number}">{name}</h2>'
        f"<p>{_text(section.experiment.about)} {_text(section.method)} "
        f'<a download="{name}.csv" href="data:text/csv;base64,{csv}">{name}.csv</a></p>'
        f'<img alt="{title}" src="data:image/png;base64,{png}">'
    )
