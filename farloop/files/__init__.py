"""Rig files, gains files and sketches."""
