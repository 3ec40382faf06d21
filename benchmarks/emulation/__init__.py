"""Emulation from few runs, against many runs of the model itself."""
