"""An emulated rig: a plant and its hardware, behind the real device logic."""
