"""From measurements to a cell model."""
