"""What is wrong with a rig: before its first run, and after a fall."""
