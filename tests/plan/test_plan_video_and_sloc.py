"""Expected values are read off datasheets FN6739 and FN8283."""

import pytest

TABLE_1 = [
    ("cat5", 5300, 100),
    ("cat5e", 5300, 100),
    ("cat6", 5600, 100),
    ("RG-59", 6000, 75),
    ("cat2", 3000, 100),
    ("cat3", 3000, 100),
    ("imsa", 5300, 100),
    ("cat5_cca", 2000, 100),
    ("cat5e_cca", 2000, 100),
    ("rg59_ccs", 1500, 75),
]


@pytest.mark.parametrize(("cable", "limit", "ohms"), TABLE_1)
def test_each_cable_reaches_its_limit_and_no_further(plan, cable, limit, ohms):
    at, past = (plan(f"video --cable {cable} --length {feet}ft") for feet in (limit, limit + 1))
    assert (at["feasible"], at["margin_ft"], at["termination_ohms"]) == (True, 0, ohms)
    assert (past["feasible"], past["model"], past["limit_ft"]) == (False, None, limit)
    assert f"The limit is {limit} ft" in past["verdict"]


@pytest.mark.parametrize(
    ("length", "model", "margin", "snr", "basis"),
    [
        ("0ft", "ISL59601", 1000, 67, "datasheet"),
        ("1000ft", "ISL59601", 0, 67, "datasheet"),
        ("304.8m", "ISL59601", 0, 67, "datasheet"),
        ("1001ft", "ISL59602", 999, 67, "interpolated"),
        ("1500ft", "ISL59602", 500, 66, "interpolated"),
        ("2000ft", "ISL59602", 0, 65, "datasheet"),
        ("3000ft", "ISL59603", 0, 64, "datasheet"),
        ("4000ft", "ISL59604", 0, 61, "datasheet"),
        ("4650ft", "ISL59605", 650, 57.5, "interpolated"),
        ("5300ft", "ISL59605", 0, 54, "datasheet"),
    ],
)
def test_cat5_is_the_default(plan, length, model, margin, snr, basis):
    answer = plan(f"video --length {length}")
    assert [answer[key] for key in ("model", "margin_ft", "snr_db", "snr_basis")] == [model, margin, snr, basis]
    assert answer["reach_estimated"] is False


def test_what_the_datasheet_does_not_state_is_marked(plan, run):
    answer = plan("video --length 1000ft --cable cat3")
    assert (answer["model"], answer["reach_estimated"], answer["snr_basis"]) == ("ISL59602", True, "estimated")
    assert "estimated" in answer["verdict"]
    assert "interpolated" in run("video --length 1500ft").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--length 1950ft", "The ISL59603 leaves more"),
        ("--length 4801ft", "monochrome"),
        ("--length 500ft --cable ccs", "smear"),
        ("--length 5800ft", "RG-59"),
    ],
)
def test_video_advice(plan, options, words):
    assert words in " ".join(plan(f"video {options}")["notes"])


@pytest.mark.parametrize(
    ("length", "margin_m"), [("0m", 500), ("300m", 200), ("500m", 0), ("0.5km", 0), ("501m", None)]
)
def test_sloc_reaches_500_m(plan, length, margin_m):
    answer = plan(f"sloc --length {length}")
    assert (answer["feasible"], answer["margin_m"], answer["limit_m"]) == (margin_m is not None, margin_m, 500)


@pytest.mark.parametrize("cable", ["cat5", "rg59_ccs"])
def test_sloc_promises_nothing_on_other_cables(plan, cable):
    answer = plan(f"sloc --length 10m --cable {cable}")
    assert (answer["feasible"], answer["limit_ft"]) == (False, None)
    assert "not specified" in answer["verdict"]
