"""The real device and controller logic, in virtual time."""
