"""Generalised pairwise comparisons (Buyse, 2010; Péron et al., 2018). See docs/method.md."""
