"""Works out a report's verdicts as a reader would: from the printed figures, by the printed rules.

It shares no code with the lab.
"""

import html
import re
from fractions import Fraction

_NUMBER = r"[-+]?\d+(?:\.\d+)?"


def recomputed(page):
    """The verdicts in order. Each printed one must agree, as must each check and reading."""
    verdicts = []
    for article in re.findall("<article>(.*?)</article>", page):
        readings, sides = set(), set()
        for name, items in re.findall("(?:<p>(.*?)</p>)?<ul>(.*?)</ul>", article):
            checks = [_check(_plain(item), sides) for item in re.findall("<li>(.*?)</li>", items)]
            worst_first = "fails", "not measured", "undecided", "passes"
            outcome = next((each for each in worst_first if each in checks), "not measured")
            assert not name or _plain(name).endswith(f": {outcome}."), name
            readings.add(outcome)
        verdicts.append(_verdict(readings - {"not measured"}, sides))
        assert _plain(re.match("<h4>(.*?)</h4>", article)[1]).endswith(f": {verdicts[-1]}"), article
    assert re.findall('<td><b class="verdict[^>]*>(.*?)</b>', page) == verdicts
    return verdicts


def _plain(markup):
    return html.unescape(re.sub("<.*?>", "", markup))


def _check(text, sides):
    figure, rule, printed = re.fullmatch(r".*: (.*?)\. Must (.*): (.*)\.", text).groups()
    figure, lines = ([*map(Fraction, re.findall(_NUMBER, each))] for each in (figure, rule))
    if not figure or not lines:
        outcome = "not measured"
    elif len(figure) == 1:
        outcome = "undecided"
    else:
        low, high = figure[0] - figure[1], figure[0] + figure[1]
        if "reaches down to" in rule:
            fails, passes = low > lines[0], figure[1] < lines[1]
        else:
            floor = float("-inf") if "below" in rule else lines[0]
            ceiling = float("inf") if "above" in rule else lines[-1]
            fails, passes = high <= floor or low >= ceiling, floor < low and high < ceiling
            if fails and "between" in rule:
                sides.add(high <= floor)
        outcome = "fails" if fails else "passes" if passes else "undecided"
    assert printed == outcome, text
    return outcome


def _verdict(readings, sides):
    if not readings:
        return "nothing to measure"
    if "passes" in readings:
        return "reproduced" if readings == {"passes"} else "reproduced on some readings"
    if "undecided" in readings:
        return "too close to call"
    return "not stated precisely enough" if len(sides) == 2 else "not reproduced"
