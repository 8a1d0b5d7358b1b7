"""`headend plan`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli.common import JsonFlag, UnusedConfig, parsing
from headend.support import values
from headend.support.errors import Refused

if TYPE_CHECKING:
    from headend.plan.answer import Plan

app = typer.Typer(
    help="Work out what a cable run needs.\n\nA run that nothing reaches is an answer too, and exits with 0.",
    no_args_is_help=True,
)

Length = Annotated[
    str, typer.Option("--length", metavar="LENGTH", help='The whole run, with its unit: "1300 ft" or "400 m".')
]
_CABLES = (
    "cat5, cat5e, cat6, cat6a, shielded, cat2, cat3, imsa_39_2, rg59, rg6,"
    " or with a coated core cat5_cca, cat5e_cca, rg59_ccs, rg6_ccs."
)


@app.command()
def video(
    length: Length,
    cable: Annotated[str, typer.Option(metavar="TYPE", help=_CABLES)] = "cat5",
    as_json: JsonFlag = False,
    config: UnusedConfig = None,
) -> None:
    """Find the smallest equalizer for a run of analog video."""
    from headend.plan.video import plan_video

    _show(plan_video(_feet(length), _cable(cable)), as_json)


@app.command()
def sloc(
    length: Length,
    cable: Annotated[str, typer.Option(metavar="TYPE", help="SLOC is specified for rg59 alone.")] = "rg59",
    as_json: JsonFlag = False,
    config: UnusedConfig = None,
) -> None:
    """Tell whether a pair of SLOC modems reaches."""
    from headend.plan.sloc import plan_sloc

    _show(plan_sloc(_feet(length), _cable(cable)), as_json)


@app.command()
def kvm(
    length: Length,
    source: Annotated[str, typer.Option(metavar="hermes|vga", help="A Hermes link, or a PC's VGA output.")] = "hermes",
    supply: Annotated[
        str | None,
        typer.Option(metavar="single|dual", help="The Hermes driver's supply: +5 V (the default), or +5 V and -5 V."),
    ] = None,
    skew: Annotated[
        str | None,
        typer.Option(metavar="NS", help="The skew measured between neighbouring pairs, over the whole uncrossed run."),
    ] = None,
    crossover: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Plan for a crossover this far from either end.")
    ] = None,
    step_ns: Annotated[str, typer.Option(metavar="NS", help="The delay of one step of the deskew chip.")] = "2",
    as_json: JsonFlag = False,
    config: UnusedConfig = None,
) -> None:
    """Set up a KVM extender on Cat 5, and its deskew chip."""
    from headend.chips.codecs import Scale
    from headend.plan.kvm import SYNC_OFFSET, UNAIDED_FT, plan_kvm

    length_ft = _feet(length)
    with parsing("'--source'"):
        source = values.choice(source, UNAIDED_FT)
    with parsing("'--supply'"):
        if supply is not None and source == "vga":
            raise Refused("is for --source hermes: the VGA input has no sync-offset switch.")
        supply = values.choice("single" if supply is None else supply, SYNC_OFFSET)
    with parsing("'--skew'"):
        skew_ns = None if skew is None else Scale(0, 1000).parse(skew, "ns")
    with parsing("'--step-ns'"):
        step = Scale(0.1, 10).parse(step_ns, "ns")
    with parsing("'--crossover'"):
        crossover_ft = None if crossover is None else values.feet(crossover)
        plan = plan_kvm(length_ft, source, supply=supply, skew_ns=skew_ns, crossover_ft=crossover_ft, step_ns=step)
    _show(plan, as_json)


def _feet(text: str) -> float:
    with parsing("'--length'"):
        return values.feet(text)


def _cable(text: str) -> str:
    from headend.chips.cables import cable_type

    with parsing("'--cable'"):
        return cable_type(text)


def _show(plan: "Plan", as_json: bool) -> None:
    print(json.dumps(plan.as_data(), indent=2) if as_json else plan.as_text())
