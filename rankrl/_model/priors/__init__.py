"""A file for each prior on θ. Its compiled side has the same name in ``_kernels/priors``."""
