"""Drafting a pack file from a DBC and a log, or from a table."""
