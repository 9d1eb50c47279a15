"""/metrics, in Prometheus's text format."""

from bmsd.service.metrics.reading import gather
from bmsd.service.metrics.text import CONTENT_TYPE, render

__all__ = ["CONTENT_TYPE", "gather", "render"]
