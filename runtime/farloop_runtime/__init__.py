"""The controller, its log, the drift monitor and the emulator."""
