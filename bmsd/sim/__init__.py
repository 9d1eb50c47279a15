"""A simulated pack that sends real frames."""
