"""The paper's experiments and the validation against real fine fields, as plain functions."""
