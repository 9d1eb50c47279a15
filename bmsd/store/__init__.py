"""Learned state and history on disk."""
