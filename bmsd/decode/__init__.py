"""Frames, or the rows of a table, to readings."""
