"""Readings in, snapshots out: the string with its integrator and filters, the schedule, and checkpoints."""
