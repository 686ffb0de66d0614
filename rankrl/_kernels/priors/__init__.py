"""The compiled side of each prior: a named tuple with the methods of ``interface``."""
