"""Answers about the whole pack, worked out from a snapshot: power, energy and balance."""
