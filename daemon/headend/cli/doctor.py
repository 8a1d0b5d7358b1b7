"""`headend doctor`."""

import json
from dataclasses import asdict

import typer

from headend.cli.common import ConfigFile, JsonFlag

_VERDICTS = {True: "answers", False: "FAILED", None: "unchecked"}


def doctor(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Check that each device answers, and say why not.

    It writes no register, and will not share a bus with a running daemon. It exits with 1 if a device does not answer.
    """
    from headend.commissioning.doctor import examine
    from headend.config import load_config

    report = examine(load_config(config, check_files=False))
    if as_json:
        print(json.dumps(asdict(report), indent=2))
    else:
        width = max((len(device.id) for device in report.devices), default=0)
        first_with: dict[tuple[str, str], str] = {}
        for device in report.devices:
            start = f"{device.id:{width}}  {device.model:8}  {_VERDICTS[device.answers]:9}  "
            first = first_with.setdefault((device.bus, device.message), device.id)
            message = f"The same as {first}." if device.answers is False and first != device.id else device.message
            print(start + f"\n{' ' * len(start)}".join([message, *device.notes]))
        for label, texts in (("hint", report.hints), ("warning", report.warnings)):
            for text in texts:
                print(f"{label}: {text}")
        answers = [device.answers for device in report.devices]
        print(f"Answering: {answers.count(True)}, failed: {answers.count(False)}, unchecked: {answers.count(None)}.")
    raise typer.Exit(0 if report.ok else 1)
