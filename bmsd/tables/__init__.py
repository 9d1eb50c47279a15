"""Tables of numbers over time, as cyclers, loggers and spreadsheets write them."""
