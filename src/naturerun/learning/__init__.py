"""Learn from a sample what the coarse field says about the detail, and how large, rough and lasting the rest is."""
