"""A probe that may last for weeks: paced, padded, with or without a rig, and resumable."""
