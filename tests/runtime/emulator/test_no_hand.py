"""Once armed for a swing-up, the plant is left to itself."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from farloop_bridge.messages import Mode
from farloop_design.loop.playback import Playback
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.simulation.loop import VirtualLoop
from testkit.swing_ups import designed, swinging


def after_a_fault(rig, x0, seconds):
    machine = Machine(rig, x0, mode=Mode.RUNNING, lifts=False)
    machine.advance(seconds, rig.safe_input, Mode.FAULT)
    return machine.x


def test_the_pendulum_falls_and_hangs():
    rig = swinging("pendulum", ("damping = 0.0", "damping = 0.2"))
    assert after_a_fault(rig, (0.1, 0.0), 10) == pytest.approx((pi, 0), abs=0.01)


def test_the_cart_coasts_to_its_end_stop():
    rig = swinging("cartpole")
    assert after_a_fault(rig, (0.0, 1.0, pi, 0.0), 0.5)[0] == pytest.approx(0.48, abs=0.01)
    assert 0.5 < after_a_fault(rig, (0.0, 1.0, pi, 0.0), 1.3)[0] <= 1.0


def test_a_stepper_brakes_as_hard_as_its_input_allows():
    arm, _, speed, _ = after_a_fault(swinging("edukit"), (0.0, pi, 6.0, 0.0), 1)
    assert (arm, speed) == pytest.approx((6.0**2 / 2 / 60, 0), abs=1e-3)


@pytest.mark.parametrize("has_rest", [True, False])
def test_one_emulator_lifts_for_a_plain_run_and_never_again_after_a_swing_up(has_rest):
    rig = swinging("cartpole")
    rig = rig if has_rest else replace(rig, hardware=replace(rig.hardware, rest={}))
    law = law_for(rig, designed(rig, rig.delays))
    core = EmulatedRig(rig, Machine(rig), Playback(rig.delays, np.random.default_rng(0)))

    def height_at_the_start(law, seconds):
        loop, heights = VirtualLoop(core, Driver(rig, law)), []
        end = loop.now + seconds
        while sample := loop.next_sample(end):
            heights += [np.cos(core.x[2])] * (sample.mode is Mode.RUNNING)
        loop.send(loop.controller.stop(loop.now))
        loop.run(loop.now + 1)
        return heights[0] if heights else None

    assert height_at_the_start(law, 3) > 0.99
    assert height_at_the_start(SwingUpLaw(rig, law), 2) < -0.9999
    assert height_at_the_start(law, 4) is None
