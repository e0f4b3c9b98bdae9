"""Following a reference: a motion that the model can make, and feed-forward along it."""

from farloop_runtime.laws.reference.law import ReferenceLaw
from farloop_runtime.laws.reference.plan import Plan
from farloop_runtime.laws.reference.source import Reference, ReferenceFunction

__all__ = ["Plan", "Reference", "ReferenceFunction", "ReferenceLaw"]
