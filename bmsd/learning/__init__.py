"""The cell model, learned from the pack's own use."""
