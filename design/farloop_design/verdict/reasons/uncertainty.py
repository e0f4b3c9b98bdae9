"""What the plant's stated uncertainty does to the verdict, in plain words."""

from collections.abc import Iterator

from farloop_design.verdict.facts import Facts, WorstPlant

_MOST_NAMED = 4
_CURE = "Measure it better: `farloop identify` fits it from an excited run."


def uncertainty_risks(facts: Facts) -> Iterator[str]:
    if (found := facts.uncertainty) is None:
        return
    matters = f"{found.matters_most} matters most. {_CURE}"
    if found.worst.rate >= 1:
        yield (
            f"Within its stated uncertainty the plant may have {_numbers(found.worst)}, and then "
            f"the error grows: λ is {found.worst.rate:.4g}. {matters}"
        )
    elif found.fall:
        yield (
            f"Within its stated uncertainty the plant may have {_numbers(found.worst)}. Simulated "
            f"so, the rig falls: {found.fall}. {matters}"
        )


def uncertainty_assurance(facts: Facts) -> Iterator[str]:
    if found := facts.uncertainty:
        yield (
            f"On the worst plant found within its stated uncertainty, λ is {found.worst.rate:.4g}; "
            f"{found.matters_most} matters most."
        )


def _numbers(plant: WorstPlant) -> str:
    named = [f"{name} = {value:.3g}" for name, value in plant.numbers.items()]
    more = f" and {len(named) - _MOST_NAMED} more at an end" * (len(named) > _MOST_NAMED)
    return ", ".join(named[:_MOST_NAMED]) + more
