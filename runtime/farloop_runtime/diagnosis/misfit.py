"""Whether the rounds before a fall follow the model, and if not, the likeliest reason in words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from farloop_design.common.words import time_words
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.comparison import UNFIT, compare
from farloop_runtime.rig import Rig

if TYPE_CHECKING:
    from farloop_design.identification.explanations import Explanation

# Measured on the staged falls of test_post_mortem.py. Of the motion, a sound plant's model missed
# up to 0.21, mostly sensor steps, and a faulty one's from 0.2. So a little needs an explanation.
_SOME_MISFIT, _PLAIN_MISFIT = 0.15, 0.45
_MOST_LEFT = 0.75  # Of the error, by an explanation. The true ones left up to 0.6.
# Conventions:
_LOAD = 0.1  # A sound model lacks about this share of the forces.
_DEAD_MOTOR = 0.2
_RIVAL_COST, _RIVAL_LEFT = 4.0, 1.4  # Within these of the best, an explanation is not ruled out.
_IDENTIFY = "Fit the model to the rig with `farloop identify`"
_DOCTOR = "Check the wiring and the parameters with `farloop doctor`"
_RIVALS = {
    "strength": "a motor of another strength",
    "dead_zone": "a dead zone",
    "friction": "friction",
    "offset": "a sensor's offset",
    "push": "a push",
}


class Fit(NamedTuple):
    misfit: str | None
    """None if the plant moved much as its model says."""
    is_plain: bool = False
    """Too large for a loop to bear, so that it goes before any other cause."""


def judge_fit(rig: Rig, rounds: Sequence[Round]) -> Fit | None:
    """None if the rounds are too few, or too wild, to tell."""
    try:
        comparison = compare(rig, [rounds], _LOAD)
        state, share = comparison.misfit()
        if not share > _SOME_MISFIT:
            return Fit(None)
        best, *others = comparison.explanations()
    except UNFIT:
        return None
    what = "The plant did not move as its model says:"
    if best.left < _MOST_LEFT:
        how, advice = _in_words(rig, best, rounds[-1].t)
        rivals = dict.fromkeys(
            _RIVALS[each.kind]
            for each in others
            if each.kind not in (best.kind, "as_filed")
            and each.cost < best.cost + _RIVAL_COST
            and each.left < best.left * _RIVAL_LEFT
        )
        doubt = f" These few rounds cannot tell that from {' or '.join(rivals)}." * bool(rivals)
        losses = [name for name in (_RIVALS["friction"], _RIVALS["dead_zone"]) if name in rivals]
        if best.kind == "strength" and losses:
            how = f"either {' or '.join(losses)} held it back, or {how}"
            doubt, advice = " These few rounds cannot tell which.", f"{_DOCTOR}. {_IDENTIFY}."
        # Under the small input that an outage leaves held, ordinary friction is most of the force.
        is_loss = bool(losses) or best.kind in ("friction", "dead_zone")
        return Fit(f"{what} {how}.{doubt} {advice}", share > _PLAIN_MISFIT and not is_loss)
    if share > _PLAIN_MISFIT:
        how = "changed in a way that the state and the input do not explain"
        return Fit(f"{what} {rig.plant.states[state]} {how}. {_DOCTOR}. {_IDENTIFY}.", True)
    return Fit(None)


def _in_words(rig: Rig, found: "Explanation", end: float) -> tuple[str, str]:
    """What happened, and what to do."""
    size, undo = found.value, f'{_IDENTIFY}, and undo it with `law = "observer"`.'
    if found.kind == "strength":
        if size < -_DEAD_MOTOR:
            how = "the input acted the wrong way round, so the motor or a sensor is flipped"
        elif size < _DEAD_MOTOR:
            how = "the input had next to no effect, as if the motor were off or held"
        else:
            how = f"the input was about {size:.2g} times as strong as the model's"
            return how, f"{_DOCTOR}. {_IDENTIFY}."
        return how, f"{_DOCTOR}."
    if found.kind == "dead_zone":
        return f"a dead zone took about {size:.2g} off {rig.plant.inputs[found.index]}", undo
    name = rig.plant.states[found.index]
    if found.kind == "friction":
        return f"friction of about {size:.2g} acted against {name}", undo
    if found.kind == "offset":
        return f"the zero of {name} was about {size:.2g} out", f"{_DOCTOR}. {_IDENTIFY}."
    how = f"{name} jumped {time_words(end - found.at)} before the fault"
    return how, "Was it pushed, did it hit something, or did a sensor slip?"
