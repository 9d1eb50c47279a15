"""Judges every reading, and turns those that can be believed into steps for the estimators."""
