"""How to set the KVM extender of Intersil's application note "Extending the KVM Video Range to 1.5k Ft"."""

from dataclasses import dataclass, replace
from typing import Self

from headend.chips.deskew import STEP_NS
from headend.plan.answer import Plan, Row, distance
from headend.plan.skew import PAIRS, Deskew, plan_deskew

UNAIDED_FT = {"hermes": 1000, "vga": 0}
"""How far each source goes with no peaking."""
SYNC_OFFSET = {"single": "-5 V", "dual": "ground"}
"""Where S1 goes for each supply of the EL4543. On +5 V alone its output sits at 2.5 V, which must be taken off."""
ADDED_FT = 500
_SOURCE_WORDS = {"hermes": "a Hermes link", "vga": "a PC's VGA output"}
_SUPPLY_WORDS = {"single": "a single +5 V supply (--supply single)", "dual": "+5 V and -5 V (--supply dual)"}


@dataclass(frozen=True)
class Network:
    """One colour's peaking network."""

    r_flt_ohms: float
    c_flt_pf: float
    c_hfb_pf: float
    r_spa_ohms: float
    r_hfl_ohms: float
    computed: bool = False

    def in_parallel(self, other: Self) -> "Network":
        return Network(
            _parallel(self.r_flt_ohms, other.r_flt_ohms),
            self.c_flt_pf + other.c_flt_pf,
            self.c_hfb_pf + other.c_hfb_pf,
            _parallel(self.r_spa_ohms, other.r_spa_ohms),
            _parallel(self.r_hfl_ohms, other.r_hfl_ohms),
            computed=True,
        )

    def __str__(self) -> str:
        return (
            f"R_FLT {self.r_flt_ohms / 1000:.3g} kohm, C_FLT {self.c_flt_pf:g} pF, C_HFB {self.c_hfb_pf:g} pF,"
            f" R_SPA {self.r_spa_ohms / 1000:.3g} kohm, R_HFL {self.r_hfl_ohms:g} ohm"
            + (" (computed: both networks in parallel)" if self.computed else "")
        )


def _parallel(one: float, other: float) -> int:
    return round(one * other / (one + other))


_SHORT, _LONG = Network(5000, 75, 20, 34000, 510), Network(2000, 130, 47, 16000, 255)
# By range in feet: the network, and the bandwidth in MHz that the note measured with it.
RANGES = {150: (_SHORT, 160), 300: (_LONG, 110), 450: (_SHORT.in_parallel(_LONG), 85)}


@dataclass(frozen=True, kw_only=True)
class KvmPlan(Plan):
    source: str
    extender_needed: bool | None = None
    range_ft: int | None = None
    switches: dict[str, str] | None = None
    peaking: Network | None = None
    bandwidth_mhz: int | None = None
    sync_offset: str | None = None
    pairs: dict[str, str] | None = None
    deskew: Deskew | None = None

    def rows(self) -> list[Row]:
        if not (self.switches and self.pairs and self.deskew):
            return []
        rows = []
        if self.extender_needed:
            positions = ", ".join(f"{feet} ft network {position}" for feet, position in self.switches.items())
            rows.append(("Switches", f"{positions}, for each colour"))
            if self.peaking:
                rows.append(("Peaking", str(self.peaking)))
                rows.append(
                    ("Bandwidth", f"about {self.bandwidth_mhz} MHz, published for the {self.range_ft} ft range")
                )
            no_switch = "no switch: the VGA input's offset is fixed"
            rows.append(("Sync offset", f"S1 to {self.sync_offset}" if self.sync_offset else no_switch))
        rows.append(("Pairs", ", ".join(f"{colour} on pins {pins}" for colour, pins in self.pairs.items())))
        return rows + self.deskew.rows()

    def config_lines(self) -> list[str]:
        return self.deskew.config_lines() if self.deskew else []


def plan_kvm(
    length_ft: float,
    source: str = "hermes",
    *,
    supply: str = "single",
    skew_ns: float | None = None,
    crossover_ft: float | None = None,
    step_ns: float = STEP_NS,
) -> KvmPlan:
    deskew = plan_deskew(length_ft, skew_ns, crossover_ft, step_ns)
    added_ft, limit_ft = length_ft - UNAIDED_FT[source], UNAIDED_FT[source] + ADDED_FT
    run = f"{distance(length_ft)} of Cat 5 from {_SOURCE_WORDS[source]}"
    no = KvmPlan(
        feasible=False,
        verdict=f"No: the extender does not reach over {run}. The limit is {distance(limit_ft)}.",
        length_ft=length_ft,
        limit_ft=limit_ft,
        source=source,
    )
    if length_ft > limit_ft:
        hermes_ft = UNAIDED_FT["hermes"] + ADDED_FT
        return replace(no, notes=(f"A Hermes link reaches {distance(hermes_ft)}.",) if length_ft <= hermes_ft else ())

    range_ft = next((feet for feet in RANGES if added_ft <= feet), max(RANGES)) if added_ft > 0 else None
    peaking, bandwidth_mhz = RANGES[range_ft] if range_ft else (None, None)
    if deskew.settings is None:
        verdict = f"No: with the crossover there, the skew is past the deskew chip's {deskew.range_ns:g} ns. Move it."
    else:
        needs = f"the extender's {range_ft} ft range" if range_ft else "no peaking"
        if deskew.crossover:
            needs += ", with a crossover"
        elif deskew.needed:
            needs += ", with a deskew chip"
        verdict = f"Yes: {run} takes {needs}."
    return replace(
        no,
        feasible=deskew.settings is not None,
        verdict=verdict,
        extender_needed=source == "vga" or range_ft is not None,
        range_ft=range_ft,
        switches={str(feet): "closed" if range_ft in (feet, 450) else "open" for feet in (150, 300)},
        peaking=peaking,
        bandwidth_mhz=bandwidth_mhz,
        sync_offset=SYNC_OFFSET[supply] if source == "hermes" and range_ft else None,
        pairs=dict(PAIRS),
        deskew=deskew,
        notes=(*_notes(source, supply, added_ft, range_ft), *deskew.notes()),
    )


def _notes(source: str, supply: str, added_ft: float, range_ft: int | None) -> list[str]:
    notes = []
    if source == "hermes" and range_ft:
        notes.append(f"S1 is set for an EL4543 driver on {_SUPPLY_WORDS[supply]}.")
        notes.append("The bandwidth is the extender's own. None is published for it together with a Hermes link.")
    elif source == "hermes":
        notes.append(f"A Hermes link reaches about {distance(UNAIDED_FT[source])} by itself: leave the extender out.")
    elif range_ft and added_ft < range_ft - min(RANGES) / 2:
        notes.append("The run is well short of this range. If edges ring, try the next range down, or both open.")
    if range_ft and added_ft > range_ft:
        notes.append(f"The run is {distance(added_ft - range_ft)} past the top range: expect a softer picture.")
    notes.append("Wire the receiver with the same pairs, or it cannot decode the syncs.")
    return notes
