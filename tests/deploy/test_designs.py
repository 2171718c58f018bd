"""Which design `init`, `demo` and `simulate` choose."""

import pytest

from orbitmix.deploy.create.settings import chosen_settings
from orbitmix.settings import Settings, design_of, make_settings, parse_assignments
from orbitmix.simulation._simulation import settings_of


@pytest.mark.parametrize("assignments", [(), ("links.loss=0.01", "paths.mixes=5", "mix.delay_s=1")])
def test_rounds_are_the_default(assignments):
    assert design_of(chosen_settings(None, assignments)) == "rounds"
    assert settings_of(dict(each.split("=") for each in assignments)).in_rounds


@pytest.mark.parametrize(
    "assignment",
    [
        "mix.delays=latitude",
        "mix.delays=uniform",
        "paths.strategy=waypoint",
        "paths.mixes=all",
        "mix.strategy=stop-and-go",
        "traffic.strict=true",
        "traffic.strict=false",
        "traffic.cover=false",
    ],
)
def test_a_setting_of_poisson_mixing_means_what_it_does_with_no_design(assignment, capsys):
    plain = make_settings(parse_assignments([assignment]))
    assert chosen_settings(None, (assignment,)) == plain and not plain.in_rounds
    assert assignment.partition("=")[0] in capsys.readouterr().err


@pytest.mark.parametrize("design", ["rounds", "poisson", "paper"])
def test_each_design_is_one_word_away(design):
    chosen = chosen_settings(None, (), design=design)
    assert design_of(chosen) == design and chosen == settings_of({"design": design})


def test_a_settings_file_that_names_no_design_is_as_the_releases_read_it():
    assert design_of(Settings()) == "poisson"
