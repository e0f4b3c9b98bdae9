"""Rig files: TOML in, a checked Rig out."""

from farloop.files.rig.load import load_rig, parse_rig

__all__ = ["load_rig", "parse_rig"]
