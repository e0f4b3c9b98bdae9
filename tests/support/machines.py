"""Machines to test, described as a user would describe them."""

import numpy as np

from farloop.files.rig import parse_rig
from farloop_bridge.messages import Mode
from farloop_runtime.emulator.machine import Machine

PAPER = 'A = [[0, 1], [49, 0]]\nB = [[0], [25]]\nstates = ["theta", "omega"]'
FREE_MASS = 'A = [[0, 1], [0, 0]]\nB = [[0], [1]]\nstates = ["p", "v"]\ninputs = ["a"]'
TANK = 'A = [[0]]\nB = [[1]]\nstates = ["level"]\ninputs = ["flow"]'


def rig_of(plant, hardware=""):
    return parse_rig(f"[plant]\n{plant}\n[hardware]\n{hardware}\n")


def running(plant, hardware="", x0=None, seed=0):
    rig = rig_of(plant, hardware)
    x0 = rig.operating_x if x0 is None else x0
    return Machine(rig, x0, np.random.default_rng(seed), Mode.RUNNING)


def drive(machine, to_time, *u):
    machine.advance(to_time, u, Mode.RUNNING)
    return machine.x
