"""The phases of a controller, and every change between them that is allowed."""

from enum import Enum


class Phase(Enum):
    LISTENING = "it has armed nothing; a probe and a silent standby stay here"
    ARMED = "it has sent an arm, and gives only the safe input"
    RUNNING = "the law drives the plant"
    STOPPING = "it waits for the far end to show the stop"
    DONE = "it sends nothing"


Trigger = Enum("Trigger", "ARM ENGAGE DISENGAGE YIELD STOP FINISH REARM")

# A round tests the phase several times, and a global is quicker to read than an enum's member.
LISTENING, ARMED, RUNNING, STOPPING, DONE = Phase

TRANSITIONS: dict[Trigger, dict[Phase, Phase]] = {
    Trigger.ARM: {LISTENING: ARMED},
    # A bare plant, and a standby that takes over, run without an arm of their own.
    Trigger.ENGAGE: {LISTENING: RUNNING, ARMED: RUNNING},
    Trigger.DISENGAGE: {LISTENING: ARMED, ARMED: ARMED, RUNNING: ARMED},
    Trigger.YIELD: {ARMED: LISTENING, RUNNING: LISTENING},
    Trigger.STOP: {LISTENING: STOPPING, ARMED: STOPPING, RUNNING: STOPPING},
    Trigger.FINISH: dict.fromkeys(Phase, DONE),
    Trigger.REARM: {DONE: LISTENING},
}
