"""State of charge, resistance and capacity of battery cells, each with its uncertainty."""

from bmsd.errors import BmsdError

__version__ = "0.1.0"
__all__ = ["BmsdError"]
