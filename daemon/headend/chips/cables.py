"""Cable types, and how far each equalizer reaches on them."""

from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

from headend.support import values
from headend.support.fields import Table


class CableType(NamedTuple):
    label: str
    reach_ft: int
    """The longest run that the ISL59605 equalizes (datasheet FN6739, Table 1)."""
    coax: bool = False


CABLE_TYPES = {
    "cat5": CableType("Cat 5", 5300),
    "cat5e": CableType("Cat 5e", 5300),
    "cat6": CableType("Cat 6", 5600),
    "rg59": CableType("RG-59, copper core", 6000, coax=True),
    "cat2": CableType("Cat 2 telephone wire", 3000),
    "cat3": CableType("Cat 3 telephone wire", 3000),
    "imsa_39_2": CableType("Belden IMSA 39-2 traffic light cable", 5300),
    "cat5_cca": CableType("Cat 5, copper-coated aluminium", 2000),
    "cat5e_cca": CableType("Cat 5e, copper-coated aluminium", 2000),
    "rg59_ccs": CableType("RG-59, copper-coated steel", 1500, coax=True),
}
_OTHER_NAMES = {
    "coax": "rg59",
    "steel_coax": "rg59_ccs",
    "ccs": "rg59_ccs",
    "cca": "cat5_cca",
    "telephone": "cat3",
    "imsa": "imsa_39_2",
}

CAT5_REACH_FT = {"ISL59601": 1000, "ISL59602": 2000, "ISL59603": 3000, "ISL59604": 4000, "ISL59605": 5300}
# The longest RG-59 run that the datasheet pictures with each part (Figures 21 to 44).
_RG59_REACH_FT = {"ISL59601": 1000, "ISL59602": 4000, "ISL59603": 6000}
SLOC_REACH_FT = 500 * values.FEET_PER_METRE


class Reach(NamedTuple):
    feet: int
    estimated: bool
    """The datasheet gives no figure for this part on this cable: its Cat 5 reach was scaled."""


def cable_type(name: object) -> str:
    other = values.find(name, _OTHER_NAMES)
    return _OTHER_NAMES[other] if other else values.choice(name, CABLE_TYPES)


def equalizer_reach(model: str, cable: str) -> Reach:
    limit, on_cat5 = CABLE_TYPES[cable].reach_ft, CAT5_REACH_FT[model]
    if cable == "rg59":
        return Reach(_RG59_REACH_FT.get(model, limit), estimated=False)
    stated = model == "ISL59605" or cable in ("cat5", "cat5e")
    return Reach(round(on_cat5 * limit / CAT5_REACH_FT["ISL59605"]), estimated=not stated)


class Cable(Table):
    type: Annotated[str, BeforeValidator(cable_type)] | None = None
    """The kind of cable. An equalizer's is taken as Cat 5 unless given, and a modem's as RG-59."""
    length: Annotated[str, BeforeValidator(lambda typed: f"{values.feet(typed):.0f} ft")] | None = None
    """The length of the run with its unit, such as "1200 ft" or "365 m"."""

    @property
    def feet(self) -> float | None:
        return None if self.length is None else values.feet(self.length)
