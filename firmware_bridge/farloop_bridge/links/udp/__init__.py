"""The UDP link."""
