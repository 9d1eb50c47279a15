"""Many packs' recordings, replayed side by side into one table of health."""
