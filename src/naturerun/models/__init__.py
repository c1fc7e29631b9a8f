"""What a prior is, and how it is fitted: a folder for each model."""
