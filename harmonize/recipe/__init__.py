"""The validated description of a corpus."""

from .model import Recipe, Settings
from .reading import load_recipe
from .source import Source

__all__ = ["Recipe", "Settings", "Source", "load_recipe"]
