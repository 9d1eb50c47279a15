"""Frames: the live bus, log formats and DBC files."""
