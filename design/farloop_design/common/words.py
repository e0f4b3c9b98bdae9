"""Quantities as a person would say them."""


def time_words(seconds: float) -> str:
    for least, size, unit in ((172800, 86400, "days"), (7200, 3600, "hours"), (120, 60, "minutes")):
        if seconds >= least:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def pause_words(pauses: list[tuple[float, float]]) -> str:
    """What a rig did, from the start and the end of each time that it was not running."""
    total = time_words(sum(end - start for start, end in pauses))
    if len(pauses) == 1:
        return f"was stopped at {pauses[0][0]:,.1f} s, for {total}"
    return f"was stopped {len(pauses):,} times, for {total} in all"


def percent_words(share: float) -> str:
    return f"{share * 100:.3g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
