"""Asking a battery for its values, on a bus that may be a vehicle's. Only `run --poll` comes here."""
