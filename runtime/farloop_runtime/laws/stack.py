"""The laws of a run or a simulation, in the order in which they wrap the gains."""

from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.function import LawFunction
from farloop_runtime.laws.reference import Plan, Reference, ReferenceLaw
from farloop_runtime.laws.rescue import RescuedLaw
from farloop_runtime.rig import Rig


def stacked(
    rig: Rig,
    law: Law,
    own: LawFunction | None = None,
    reference: Reference | None = None,
    duration: float | None = None,
) -> Law:
    """Excitation and a swing-up go around the result. Raises InputError for what cannot run."""
    if own is not None:
        law = RescuedLaw(rig, law, own)
    if reference is not None:
        law = ReferenceLaw(rig, law, Plan(rig, reference, duration))
    return law
