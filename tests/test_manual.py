"""The manual's links lead to a file, a heading or a function, and its reference is current."""

import ast
import re
from pathlib import Path

import pytest

from docs import generate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def defined(nodes, prefix=""):
    for node in nodes:
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            yield prefix + node.name
            yield from defined(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.Assign):
            yield from (prefix + each.id for each in node.targets if isinstance(each, ast.Name))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    for text, link in re.findall(r"\[([^\]]*)\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
        if target.suffix == ".py" and (symbol := re.fullmatch(r"`([\w.]+)`", text)):
            assert symbol[1] in defined(ast.parse(target.read_text()).body), f"{text} in {link}"


@pytest.mark.parametrize("name", generate.PAGES)
def test_the_generated_reference_is_current(name):
    page = (generate.REFERENCE / name).read_text(encoding="utf-8")
    assert page == generate.current(name), "run `make reference`"
