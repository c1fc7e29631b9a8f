"""The default model: a Matern field with local variance and anisotropy."""
