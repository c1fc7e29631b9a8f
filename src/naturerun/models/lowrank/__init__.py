"""The paper's models, FRK and FGP."""
