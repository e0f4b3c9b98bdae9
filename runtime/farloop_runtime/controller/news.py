"""Which of a run's events its user is warned of, and in what words."""

from farloop_runtime.controller import events
from farloop_runtime.controller.clocking import timer_words
from farloop_runtime.controller.events import Event


def warning_in(event: Event, tells_faults: bool) -> str | None:
    match event:
        case events.Warned(text=text):
            return text
        case events.TimerClocked(period_s=period):
            return f"the firmware needs mending. {timer_words(period)}"
        case events.Injecting(expected=False):
            return (
                "the far end injects delay of its own, so this log does not show the real link "
                "alone. For that, use `farloop echo`, or `farloop emulate --delays none`."
            )
        case events.LinkDown(reason=reason):
            return f"{reason}{'' if reason.endswith('?') else '.'} Trying again."
        case events.Judged(worse=True, verdict=verdict, reasons=reasons):
            return f"on recent rounds the verdict is {verdict}. " + " ".join(reasons)
        case events.Faulted(reason=reason, explanation=words) if tells_faults:
            return f"fault ({reason}). {words}"
        case events.Rescued(reason=reason, traceback=lines) if tells_faults:
            return "\n".join(filter(None, [f"the gains have taken over, since {reason}.", lines]))
        case events.Failed(text=text) if tells_faults:
            return text
    return None
