"""Delay logs in rows and columns."""
