"""What the firmware tests build and drive: the same device in Python, C and MicroPython."""
