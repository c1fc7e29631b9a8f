"""Fly an instrument through a nature run: soundings, their footprints, times and columns."""
