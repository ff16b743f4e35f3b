"""The functions that write the manual's generated blocks, each under the name of its block."""

from generators import catalogue, keys, limits, results, tolerances
from generators.markdown import BLOCKS

__all__ = ["BLOCKS", "catalogue", "keys", "limits", "results", "tolerances"]
