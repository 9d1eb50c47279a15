"""The other methods of the papers, a file each, and what they share."""
