"""A board's firmware, written from a rig."""

from farloop.files.sketch.writing import BOARDS, write_sketch

__all__ = ["BOARDS", "write_sketch"]
