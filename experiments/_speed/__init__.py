"""``make bench-speed``: rankrl beside the real NumPyro and MABWiser, in one run."""
