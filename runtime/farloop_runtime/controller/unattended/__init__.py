"""What lets a rig be left alone: the board's fallback, a swing-up's limits, and further armings."""
