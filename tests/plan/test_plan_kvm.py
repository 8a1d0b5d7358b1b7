"""Expected values are read off the application note "Extending the KVM Video Range to 1.5k Ft"."""

import tomllib

import pytest

from headend.config import parse_config

PARTS = ("r_flt_ohms", "c_flt_pf", "c_hfb_pf", "r_spa_ohms", "r_hfl_ohms")
SITE = """
site = "depot"
buses.rack = { type = "spi", device = "/dev/spidev0.0", gpio = "/dev/gpiochip0" }
[devices.kvm]
model = "EL9115"
bus = "rack"
select = 27
"""


def delays(answer):
    return tuple(answer["deskew"]["settings"][f"{colour}_ns"] for colour in ("red", "green", "blue"))


@pytest.mark.parametrize(("source", "unaided"), [("hermes", 1000), ("vga", 0)])
@pytest.mark.parametrize(
    ("added", "short", "long", "mhz"),
    [
        (0, "open", "open", None),
        (1, "closed", "open", 160),
        (150, "closed", "open", 160),
        (151, "open", "closed", 110),
        (300, "open", "closed", 110),
        (301, "closed", "closed", 85),
        (450, "closed", "closed", 85),
        (500, "closed", "closed", 85),
    ],
)
def test_switches_and_bandwidth(plan, source, unaided, added, short, long, mhz):
    answer = plan(f"kvm --source {source} --length {unaided + added}ft")
    assert (answer["switches"], answer["bandwidth_mhz"]) == ({"150": short, "300": long}, mhz)
    assert answer["pairs"] == {"blue": "1-2", "red": "3-6", "green": "7-8"}
    assert any("past the top range" in note for note in answer["notes"]) == (added > 450)


@pytest.mark.parametrize(("source", "limit"), [("hermes", 1500), ("vga", 500)])
def test_past_the_limit(plan, source, limit):
    answer = plan(f"kvm --source {source} --length {limit + 1}ft")
    assert (answer["feasible"], answer["limit_ft"], answer["switches"]) == (False, limit, None)


@pytest.mark.parametrize(
    ("feet", "row", "tolerance"),
    [
        (150, (5000, 75, 20, 34000, 510), 0),
        (300, (2000, 130, 47, 16000, 255), 0),
        (500, (1430, 200, 68, 11000, 170), 0.03),  # the table rounds to stock values
    ],
)
def test_table_1(plan, feet, row, tolerance):
    peaking = plan(f"kvm --source vga --length {feet}ft")["peaking"]
    assert [peaking[part] for part in PARTS] == pytest.approx(row, rel=tolerance)
    assert peaking["computed"] == (feet == 500)


@pytest.mark.parametrize(
    ("options", "position"),
    [("1200ft", "-5 V"), ("1200ft --supply dual", "ground"), ("900ft", None), ("200ft --source vga", None)],
)
def test_sync_offset(plan, options, position):
    assert plan(f"kvm --length {options}")["sync_offset"] == position


@pytest.mark.parametrize(
    ("options", "needed", "expected"),
    [
        ("0ft", False, (0, 0, 0)),
        ("300ft", False, (8, 0, 16)),
        ("301ft", True, (8, 0, 16)),
        ("1000ft", True, (28, 0, 56)),
        ("1500ft --skew 20ns", True, (20, 0, 40)),
        ("1500ft --skew 31", True, (32, 0, 62)),
        ("200ft --skew 12", True, (12, 0, 24)),
        ("900ft --skew 0", False, (0, 0, 0)),
    ],
)
def test_delays(plan, options, needed, expected):
    answer = plan(f"kvm --length {options}")
    deskew = answer["deskew"]
    assert (deskew["needed"], delays(answer), deskew["crossover"]) == (needed, expected, None)
    assert deskew["skew_assumed"] == ("--skew" not in options)


def test_two_250_ft_cables_cancel(plan):
    answer = plan("kvm --source vga --length 500ft --crossover 250ft")
    assert (answer["deskew"]["crossover"]["uncancelled_ft"], delays(answer)) == (0, (0, 0, 0))


@pytest.mark.parametrize("joint", ["1000ft", "500ft"])
def test_1000_ft_and_500_ft_leave_the_skew_of_500_ft(plan, joint):
    answer = plan(f"kvm --length 1500ft --crossover {joint}")
    assert answer["deskew"]["crossover"]["uncancelled_ft"] == 500
    assert delays(answer) == delays(plan("kvm --length 500ft")) == (14, 0, 28)


@pytest.mark.parametrize(("feet", "shortest"), [(1108, 1), (1300, 97), (1500, 197)])
def test_skew_past_the_chips_range_gets_a_crossover(plan, feet, shortest):
    split = plan(f"kvm --length {feet}ft")["deskew"]["crossover"]
    assert (split["required"], split["crossed_ft"], split["shortest_crossed_ft"]) == (True, feet / 2, shortest)
    assert delays(plan(f"kvm --length {feet}ft --crossover {shortest}ft"))[2] == 62
    too_near = plan(f"kvm --length {feet}ft --crossover {shortest - 0.9:.1f}ft")
    assert (too_near["feasible"], too_near["deskew"]["settings"]) == (False, None)


@pytest.mark.parametrize("options", ["1000ft", "1107ft", "1300ft", "1500ft --crossover 200ft", "830ft --step-ns 1.5"])
def test_the_printed_settings_load(plan, run, options):
    pasted = run(f"kvm --length {options}").stdout.partition("config:\n")[2].partition("\n\n")[0]
    config = parse_config(tomllib.loads(SITE + pasted), check_files=False)
    assert config.devices["kvm"].settings == plan(f"kvm --length {options}")["deskew"]["settings"]
