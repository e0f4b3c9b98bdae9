"""Delay laws and delay logs, whatever the plant."""
