"""``make bench-speed``: rankrl beside NumPyro, MABWiser and an earlier commit.

This folder is not installed. Run it from the root of a clone.
"""
