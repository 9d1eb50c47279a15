"""The cell model, the library of cells, and fitting."""
