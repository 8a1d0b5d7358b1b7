"""Whether a TW3801 and a TW3811 link up over a run. Datasheet FN8283, which gives one reach, on one cable."""

from dataclasses import dataclass, replace

from headend.chips.cables import CABLE_TYPES, SLOC_REACH_FT
from headend.plan.answer import Plan, Row, distance

LIMIT_FT = round(SLOC_REACH_FT, 6)  # as values.feet rounds, so that "500 m" is within it
_KEEP_THE_RATE = "A rate below 36 Mb/s adds little reach, and may overflow the camera's buffer."


@dataclass(frozen=True, kw_only=True)
class SlocPlan(Plan):
    cable: str
    camera_model: str | None = None
    head_end_model: str | None = None
    margin_ft: float | None = None
    downlink_mbps: int | None = None
    uplink_mbps: int | None = None
    best_snr_db: float | None = None
    """Of the analog video over 1 m of coax, the only length for which it is published."""
    termination_ohms: int | None = None

    def rows(self) -> list[Row]:
        if self.margin_ft is None:
            return []
        return [
            ("Modems", f"{self.camera_model} at the camera, {self.head_end_model} at the head end"),
            ("Reach", distance(LIMIT_FT)),
            ("Margin", distance(self.margin_ft)),
            ("Data rate", f"{self.downlink_mbps} Mb/s from the camera, {self.uplink_mbps} Mb/s to it"),
            ("Signal/noise", f"analog video: {self.best_snr_db} dB unweighted over 1 m; not published for longer runs"),
            ("Termination", f"{self.termination_ohms} ohms; at the TW3801, a 1% resistor in series with 150 nH"),
        ]


def plan_sloc(length_ft: float, cable: str = "rg59") -> SlocPlan:
    kind = CABLE_TYPES[cable]
    run = f"{distance(length_ft)} of {kind.label}"
    no = SlocPlan(
        feasible=False,
        verdict=f"No: SLOC does not reach over {run}. The limit is {distance(LIMIT_FT)}.",
        length_ft=length_ft,
        limit_ft=LIMIT_FT,
        cable=cable,
        notes=(*filter(None, [kind.assumption]), _KEEP_THE_RATE),
    )
    if "rg59" not in (cable, kind.assumed_as):
        why = (
            "The datasheet says RG-59 and names no core, which is taken to mean copper. Steel loses more:"
            " a short run may work, but only a test can tell."
            if kind.coax
            else "SLOC needs 75 ohm coax. For analog video on this cable, see `headend plan video`."
        )
        verdict = f"No: SLOC is not specified for {kind.label}. The limit is {distance(LIMIT_FT)}, on copper RG-59."
        return replace(no, verdict=verdict, limit_ft=None, notes=(why,))
    if length_ft > LIMIT_FT:
        return no
    return replace(
        no,
        feasible=True,
        verdict=f"Yes: SLOC reaches over {run}.",
        camera_model="TW3801",
        head_end_model="TW3811",
        margin_ft=LIMIT_FT - length_ft,
        downlink_mbps=36,
        uplink_mbps=4,
        best_snr_db=52.5,
        termination_ohms=75,
        notes=("The datasheet names no core for its RG-59: solid copper is assumed.", *no.notes),
    )
