"""A user's law, with the gains as its safety net."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite, isnan
from time import perf_counter

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_runtime.laws.contract import Law, SetPoint, Target, Unanswered, WrappingLaw
from farloop_runtime.laws.function import BadResult, FunctionLaw, LawFunction
from farloop_runtime.laws.user_errors import in_one_line, own_traceback
from farloop_runtime.rig import Rig

Caller = Callable[[Callable[[], Vector]], Vector]
"""Makes a call to the user's code, and raises Unanswered if it gives up waiting."""
NO_BOUNDS = (
    "the rig has no [limits] rescue, so the gains take over from a law that raises or gives no "
    "number, but not from one that lets the rig fall"
)


@dataclass(frozen=True)
class Rescue:
    t: float
    cause: str
    """`raised`, `result` or `limit`."""
    reason: str
    traceback: str | None = None


class RescuedLaw(WrappingLaw):
    """`law` observes every round, so that it can take over in any, for the rest of the run."""

    def __init__(self, rig: Rig, law: Law, function: LawFunction) -> None:
        try:
            self.own = FunctionLaw(function, law.timing)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"the law could not be made:\n{own_traceback(error)}") from None
        self.caller: Caller = lambda call: call()
        self.on_rescue: Callable[[Rescue], None] = lambda _: None
        bounds = zip(rig.plant.states, rig.operating_x, rig.limits.rescue or (), strict=False)
        self.bounds = [(i, *bound) for i, bound in enumerate(bounds) if bound[2] < inf]
        super().__init__(law)
        self.begin()

    def begin(self) -> None:
        self.rescue: Rescue | None = None
        self.calls, self.seconds, self.longest = 0, 0.0, 0.0
        self.reset()

    def reset(self) -> None:
        self.law.reset()
        self.own.reset()
        self._seen: tuple[float, Vector | None] = -inf, None
        self._answer: Vector | None = None

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self.law.observe(t, interval, x, held)
        if self.rescue is not None or (t, x) == self._seen:  # A sample may be sent again.
            return
        self._seen, self._answer = (t, x), None
        self.own.observe(t, interval, x, held)
        for i, name, centre, reach in self.bounds if x else ():
            assert x is not None
            value = belief.x[i] if isnan(x[i]) and (belief := self.law.belief()) else x[i]
            if abs(value - centre) > reach:
                span = f"{centre - reach:g} to {centre + reach:g}"
                return self._take_over("limit", f"{name} = {value:.4g} left limits.rescue, {span}")

    def command(self, set_point: SetPoint) -> Vector:
        return self._own_command(set_point) or self.law.command(set_point)

    def track(self, target: Target) -> Vector:
        return self._own_command((target.x, target.held)) or self.law.track(target)

    def _own_command(self, set_point: SetPoint) -> Vector | None:
        if self.rescue is not None or self._answer is not None:
            return self._answer
        started = perf_counter()
        try:
            u = self.caller(partial(self.own.command, set_point))
        except (Unanswered, KeyboardInterrupt):
            raise
        except BadResult as error:
            self._take_over("result", str(error).replace("the controller", "the law", 1))
        except BaseException as error:
            self._take_over("raised", f"the law raised {in_one_line(error)}", own_traceback(error))
        else:
            if all(map(isfinite, u)):
                self._answer, self.signals = u, self.own.signals
            else:
                shown = ", ".join(map(str, u))
                self._take_over("result", f"the law returned {shown}, which is not finite")
        finally:
            took = perf_counter() - started
            self.calls, self.seconds = self.calls + 1, self.seconds + took
            self.longest = max(self.longest, took)
        return self._answer

    def _take_over(self, cause: str, reason: str, traceback: str | None = None) -> None:
        self.rescue = Rescue(self._seen[0], cause, reason, traceback)
        self.signals = self._answer = None
        self.on_rescue(self.rescue)
