"""The daemon and what it serves."""
