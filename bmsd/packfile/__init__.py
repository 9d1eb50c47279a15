"""The pack file: checked, resolved against a DBC or a table, and compiled to a table of bit fields."""
