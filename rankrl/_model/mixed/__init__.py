"""One linear mixed model, on arrays (docs/method.md):

    y = treatment + block + covariates + Σ_t Z_t u_t + noise

The noise is Normal(0, σ²), and the levels of random term t are u_t ~ Normal(0, g_t σ²). The g_t
are the *variance ratios*. Treatments and blocks are fixed effects.

It is used twice. On the units' scores, it says what the design does to the ranking's error
(``design_effect``). On the raw values, it gives means in the user's units (``means``).
"""
