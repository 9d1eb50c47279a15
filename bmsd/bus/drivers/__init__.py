"""Replacements for those of python-can's drivers that hide a lost adapter or do not fit its firmware."""
