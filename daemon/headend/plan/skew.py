"""The skew between the colours of a KVM run, and the delays or the crossover that remove it."""

import math
from dataclasses import dataclass

from headend.chips.deskew import STEP_NS, STEPS
from headend.plan.answer import Row, distance
from headend.support.errors import Refused

# Between neighbouring pairs. The application note gives no length for them: 1000 ft is assumed.
LOW_NS, TYPICAL_NS, HIGH_NS = 24, 28, 32
ASSUMED_OVER_FT = 1000
SHOWS_PAST_FT = 300
# Green has the longest pair and needs no delay. Red arrives one skew before it, and blue two.
PAIRS = {"red": "3-6", "green": "7-8", "blue": "1-2"}


@dataclass(frozen=True, kw_only=True)
class Crossover:
    """Blue and green trade pairs along one section, which undoes the skew of as much of the other."""

    required: bool
    straight_ft: float
    crossed_ft: float
    shortest_crossed_ft: float
    """The least that brings the skew within the chip's range."""
    uncancelled_ft: float


@dataclass(frozen=True, kw_only=True)
class Deskew:
    needed: bool
    skew_ns: float
    """Between neighbouring pairs, over the whole run, with no crossover."""
    skew_assumed: bool
    step_ns: float
    range_ns: float
    crossover: Crossover | None
    settings: dict[str, float] | None
    """None if the crossover that was asked for leaves more than the chip can take out."""

    def rows(self) -> list[Row]:
        basis = "assumed" if self.skew_assumed else "measured"
        skew = f"red arrives {self.skew_ns:g} ns and blue {2 * self.skew_ns:g} ns before green ({basis})"
        need = "needed: an EL9115 or ISL59920, just before the monitor" if self.needed else "not needed"
        if not (split := self.crossover):
            return [("Skew", skew), ("Deskew", need)]
        if self.needed and not split.uncancelled_ft:
            need = "the crossover cancels most of the skew; an EL9115 or ISL59920 trims what is left"
        how = (
            f"{distance(split.straight_ft)} straight, then {distance(split.crossed_ft)} with the blue and green pairs"
            f" swapped at both its ends. That leaves the skew of {distance(split.uncancelled_ft)}."
        )
        if split.required:
            how = (
                f"needed, as the chip's range is {self.range_ns:g} ns: {how} The joint can be anywhere at least"
                f" {distance(split.shortest_crossed_ft)} from both ends: give its place with --crossover."
            )
        return [("Skew", f"uncorrected, {skew}"), ("Crossover", how), ("Deskew", need)]

    def config_lines(self) -> list[str]:
        if self.settings is None or not self.needed:
            return []
        delays = ", ".join(f"{key} = {delay:g}" for key, delay in self.settings.items())
        return [f"step_ns = {self.step_ns:g}"] * (self.step_ns != STEP_NS) + [f"settings = {{ {delays} }}"]

    def notes(self) -> list[str]:
        notes = []
        if self.skew_assumed:
            notes.append(
                f"The skew is an assumption: {TYPICAL_NS} ns between neighbouring pairs for each {ASSUMED_OVER_FT} ft."
                f" The application note gives {LOW_NS} to {HIGH_NS} ns, and no length. Measure it, and pass --skew."
            )
            if not self.crossover and 2 * self.skew_ns * HIGH_NS / TYPICAL_NS > self.range_ns:
                notes.append(f"At {HIGH_NS} ns, blue would be past the chip's range, and the run needs a crossover.")
        else:
            notes.append("The red pair is assumed to lie midway between the other two.")
        if self.crossover:
            notes.append("Both sections must be the same make of cable, or their skews will not cancel.")
        return notes


def plan_deskew(
    length_ft: float, skew_ns: float | None = None, crossover_ft: float | None = None, step_ns: float = STEP_NS
) -> Deskew:
    """`crossover_ft` is the joint's distance from either end. Without it, a joint that is needed goes midway."""
    if crossover_ft is not None and not 0 < crossover_ft < length_ft:
        raise Refused(f"must lie between the ends of the {distance(length_ft)} run, not at {distance(crossover_ft)}.")
    skew = _assumed_skew(length_ft) if skew_ns is None else skew_ns
    range_ns = round(STEPS * step_ns, 2)
    required = 2 * skew > range_ns
    crossover, left_ns = None, skew
    if required or crossover_ft is not None:
        crossed = length_ft / 2 if crossover_ft is None else min(crossover_ft, length_ft - crossover_ft)
        shortest = length_ft * (1 - range_ns / (2 * skew)) / 2 if required else 0
        crossover = Crossover(
            required=required,
            straight_ft=length_ft - crossed,
            crossed_ft=crossed,
            shortest_crossed_ft=min(math.ceil(round(shortest, 6)), length_ft / 2),
            uncancelled_ft=length_ft - 2 * crossed,
        )
        left_ns = skew * crossover.uncancelled_ft / length_ft if crossover.uncancelled_ft else 0
    delays = {"red_ns": left_ns, "green_ns": 0, "blue_ns": 2 * left_ns}
    fits = round(2 * left_ns, 6) <= range_ns
    return Deskew(
        needed=skew > _assumed_skew(SHOWS_PAST_FT),
        skew_ns=round(skew, 2),
        skew_assumed=skew_ns is None,
        step_ns=step_ns,
        range_ns=range_ns,
        crossover=crossover,
        settings={key: _nearest_step(delay, step_ns) for key, delay in delays.items()} if fits else None,
    )


def _assumed_skew(length_ft: float) -> float:
    return TYPICAL_NS * length_ft / ASSUMED_OVER_FT


def _nearest_step(delay_ns: float, step_ns: float) -> float:
    """A half goes up, as it does when the daemon sets the chip."""
    return round(math.floor(delay_ns / step_ns + 0.5) * step_ns, 2)
