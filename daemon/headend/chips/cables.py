"""Cable types, and how far each equalizer reaches on them."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, ModelWrapValidatorHandler, model_validator

from headend.support import values
from headend.support.fields import Table, Uncompared


class CableType(NamedTuple):
    label: str
    reach_ft: int
    """The longest run that the ISL59605 equalizes (datasheet FN6739, Table 1)."""
    coax: bool = False
    assumed_as: str | None = None
    """The datasheet does not name this cable, and the figures of this other type are used."""

    @property
    def assumption(self) -> str:
        if self.assumed_as is None:
            return ""
        other = CABLE_TYPES[self.assumed_as].label
        return f"The datasheet gives no reach for {self.label}. It is assumed to reach as far as {other}."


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
    "cat6a": CableType("Cat 6A", 5600, assumed_as="cat6"),
    "shielded": CableType("shielded Cat 5 to Cat 7", 5300, assumed_as="cat5"),
    "rg6": CableType("RG-6, copper core", 6000, coax=True, assumed_as="rg59"),
    "rg6_ccs": CableType("RG-6, copper-coated steel", 1500, coax=True, assumed_as="rg59_ccs"),
}
_OTHER_NAMES = {
    "utp": "cat5",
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
THIN_MARGIN = 0.1  # of the part's reach
SLOC_REACH_FT = 500 * values.FEET_PER_METRE


class Reach(NamedTuple):
    feet: int
    estimated: bool
    """The datasheet gives no figure for this part on this cable: its Cat 5 reach was scaled, or another's taken."""


def cable_type(name: object) -> str:
    """Also as printed on a jacket: "Cat.5e U/UTP", "RG-59B/U"."""
    text = re.sub(r"cat(?:egory|\.)", "cat", str(name).casefold())
    text, shields = re.subn(r"(?:\b[sf]+/[uf]tp|\bu/ftp|s?ftp|s?stp)\b", "", text)
    text = re.sub(r"(?:\bu/)?utp\b|(?<=\d)\s*[ab]?/?u\b(?!/)|[(),]", "", text).strip() or str(name)
    if shields and re.fullmatch(r"cat[\s_-]*[567][\s_-]*[ae]?", text):
        return "shielded"
    found = None if shields else values.find(text, (*CABLE_TYPES, *_OTHER_NAMES))
    return _OTHER_NAMES.get(found, found) if found else values.choice(name, CABLE_TYPES)


def equalizer_reach(model: str, cable: str) -> Reach:
    if other := CABLE_TYPES[cable].assumed_as:
        return Reach(equalizer_reach(model, other).feet, estimated=True)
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

    _written: Uncompared[str | None] = Uncompared(None)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_written_length(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        cable = validate(data)
        if isinstance(data, dict) and cable.length:
            cable._written = Uncompared(" ".join(data["length"].split()))
        return cable

    @property
    def written_length(self) -> str | None:
        """For people. `length` is for programs, and always in feet."""
        return self._written.value or self.length

    def distance(self, feet: float) -> str:
        """Another length, such as a reach or a margin, in metres if the cable's was metric."""
        is_metric = values.is_metric(self.written_length or "")
        return f"{feet / values.FEET_PER_METRE:.0f} m" if is_metric else f"{feet:.0f} ft"

    @property
    def feet(self) -> float | None:
        return None if self.length is None else values.feet(self.length)
