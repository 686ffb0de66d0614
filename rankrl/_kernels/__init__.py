"""Compiled kernels. They take arrays and a random state, and know nothing of labels."""
