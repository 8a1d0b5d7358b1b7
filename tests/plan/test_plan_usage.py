import re

import pytest

from headend.chips.cables import CABLE_TYPES
from tests.support import ROOT


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("video --length 1300", "'--length': must be a length with its unit"),
        ("sloc --length '1,300 m'", "'--length': is ambiguous"),
        ("kvm --length=-5ft", "'--length': cannot be negative"),
        ("video --length 9m --cable cat7", "'--cable': must be one of cat5,"),
        ("kvm --length 9m --source hdmi", "'--source': must be one of hermes, vga"),
        ("kvm --length 9m --supply ''", "'--supply': must be one of single, dual"),
        ("kvm --length 9m --source vga --supply dual", "'--supply': is for --source hermes"),
        ("kvm --length 9m --skew nan", "'--skew': must be a number of ns"),
        ("kvm --length 9m --skew=-1", "'--skew': must be from 0 to"),
        ("kvm --length 9m --step-ns 0", "'--step-ns': must be from 0.1 to 10"),
        ("kvm --length 9m --crossover 9m", "'--crossover': must lie between the ends"),
    ],
)
def test_a_bad_value_is_a_usage_error(run, command, words):
    result = run(command)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_the_help_names_every_cable(run):
    assert set(CABLE_TYPES) <= set(re.findall(r"\w+", run("video --help").stdout))


def test_the_manuals_examples_are_what_is_printed(run):
    page = (ROOT / "docs/set-up/planning.md").read_text(encoding="utf-8")
    examples = re.findall(r"^\$ headend plan (.*?)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert examples
    for command, output in examples:
        assert run(command).stdout == output
