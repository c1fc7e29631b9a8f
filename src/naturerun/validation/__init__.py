"""Scores of downscaled fields against real fine ones, and the baselines that they are held to."""
