"""Which ISL5960x equalizer a run of analog video needs. Datasheet FN6739."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from headend.chips.cables import CABLE_TYPES, CAT5_REACH_FT, THIN_MARGIN, equalizer_reach
from headend.chips.equalizer import MONOCHROME_LIMIT_FT
from headend.plan.answer import Plan, Row, distance

SnrBasis = Literal["datasheet", "interpolated", "estimated"]

# Typical, NTC-7 weighted, by feet of Cat 5. The datasheet prints them as negative numbers.
SNR_DB = {0: 67, 1000: 67, 2000: 65, 3000: 64, 4000: 61, 5300: 54}
_SNR_WORDS = {
    "datasheet": "from the datasheet",
    "interpolated": "interpolated",
    "estimated": "estimated from the Cat 5 figures",
}
_NOT_COPPER = ("cat5_cca", "cat5e_cca", "rg59_ccs", "rg6_ccs")


@dataclass(frozen=True, kw_only=True)
class VideoPlan(Plan):
    cable: str
    model: str | None = None
    reach_ft: float | None = None
    reach_estimated: bool | None = None
    margin_ft: float | None = None
    snr_db: float | None = None
    snr_basis: SnrBasis | None = None
    termination_ohms: int | None = None

    def rows(self) -> list[Row]:
        if self.reach_ft is None or self.margin_ft is None or self.snr_basis is None:
            return []
        basis = "assumed" if CABLE_TYPES[self.cable].assumed_as else "estimated from the part's reach on Cat 5"
        estimated = f", {basis}" if self.reach_estimated else ""
        circuit = "coax input circuit" if CABLE_TYPES[self.cable].coax else "twisted-pair input circuit"
        return [
            ("Reach", distance(self.reach_ft) + estimated),
            ("Margin", distance(self.margin_ft) + (", estimated" if self.reach_estimated else "")),
            ("Signal/noise", f"{self.snr_db:g} dB typical, NTC-7 weighted, {_SNR_WORDS[self.snr_basis]}"),
            ("Termination", f"{self.termination_ohms} ohms, with the datasheet's {circuit}"),
        ]


def plan_video(length_ft: float, cable: str = "cat5") -> VideoPlan:
    kind = CABLE_TYPES[cable]
    run = f"{distance(length_ft)} of {kind.label}"
    no = VideoPlan(
        feasible=False,
        verdict=f"No: no equalizer reaches over {run}. The limit is {distance(kind.reach_ft)}.",
        length_ft=length_ft,
        limit_ft=kind.reach_ft,
        cable=cable,
    )
    model = smallest_part(length_ft, cable)
    if model is None:
        better = [other.label for other in CABLE_TYPES.values() if other.reach_ft >= length_ft and not other.assumed_as]
        notes = (kind.assumption, f"These cables reach that far: {'; '.join(better)}." if better else "")
        return replace(no, notes=tuple(filter(None, notes)))
    reach = equalizer_reach(model, cable)
    snr_db, snr_basis = signal_to_noise(length_ft, cable)
    return replace(
        no,
        feasible=True,
        verdict=f"Yes: the {model} is the smallest part {'estimated to reach' if reach.estimated else 'that reaches'}"
        f" over {run}.",
        model=model,
        reach_ft=reach.feet,
        reach_estimated=reach.estimated,
        margin_ft=reach.feet - length_ft,
        snr_db=snr_db,
        snr_basis=snr_basis,
        termination_ohms=75 if kind.coax else 100,
        notes=_notes(length_ft, cable, model),
    )


def smallest_part(length_ft: float, cable: str) -> str | None:
    return next((model for model in CAT5_REACH_FT if length_ft <= equalizer_reach(model, cable).feet), None)


def signal_to_noise(length_ft: float, cable: str) -> tuple[float, SnrBasis]:
    """Another cable counts as the length of Cat 5 that uses the same share of the longest reach."""
    as_cat5 = length_ft * CABLE_TYPES["cat5"].reach_ft / CABLE_TYPES[cable].reach_ft
    near, far = next(span for span in pairwise(SNR_DB) if as_cat5 <= span[1])
    snr_db = round(SNR_DB[near] + (SNR_DB[far] - SNR_DB[near]) * (as_cat5 - near) / (far - near), 1)
    if cable not in ("cat5", "cat5e"):
        return snr_db, "estimated"
    return snr_db, "datasheet" if length_ft in SNR_DB else "interpolated"


def _notes(length_ft: float, cable: str, model: str) -> tuple[str, ...]:
    notes = []
    reach = equalizer_reach(model, cable)
    if reach.feet - length_ft < THIN_MARGIN * reach.feet:
        larger = smallest_part(reach.feet + 1, cable)
        remedy = f"The {larger} leaves more." if larger else "No part reaches further on this cable."
        notes.append(f"The margin is under {THIN_MARGIN:.0%}: count patch leads and slack. {remedy}")
    if assumption := CABLE_TYPES[cable].assumption:
        notes.append(assumption)
    elif reach.estimated:
        notes.append("On this cable the datasheet gives only the longest reach, which is taken as the ISL59605's.")
    if cable == "rg59":
        notes.append("A part's reach on RG-59 is the longest run that the datasheet pictures with it.")
        notes.append("This is for a solid copper core. For copper-coated steel, plan with --cable rg59_ccs.")
    if cable == "rg6":
        notes.append("Much RG-6 has a core of copper-coated steel. For that, plan with --cable rg6_ccs.")
    if cable in _NOT_COPPER:
        notes.append("Expect some smear even when equalized: this core has more resistance than copper.")
    if length_ft > MONOCHROME_LIMIT_FT:
        notes.append(
            f"Past about {distance(MONOCHROME_LIMIT_FT)}, the lock and colour indications may be wrong for monochrome"
            " video, though the picture is fine. Give the device its `cable` in the config to avoid false alarms."
        )
    return tuple(notes)
