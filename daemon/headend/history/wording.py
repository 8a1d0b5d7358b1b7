"""A report's figures as people read them."""


def percent(share: float | None) -> str:
    """Rounded down, so that a link that was ever down does not show 100%."""
    return "-" if share is None else f"{round(share * 1e8) // 1000 / 1000:.3f}%"


def duration(seconds: float | None) -> str:
    """Never in days, which would hide hours."""
    if not seconds:
        return "-"
    if seconds < 120:
        return f"{max(seconds, 0.1):.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.{int(seconds < 360_000)}f} h"
