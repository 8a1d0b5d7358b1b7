"""A report's figures as people read them."""

from headend.support.wording import spoken_duration


def percent(share: float | None) -> str:
    """Rounded down, so that a link that was ever down does not show 100%."""
    return "-" if share is None else f"{round(share * 1e8) // 1000 / 1000:.3f}%"


def duration(seconds: float | None) -> str:
    return spoken_duration(seconds) if seconds else "-"
