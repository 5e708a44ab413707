"""Optics and matter: formulas on NumPy arrays, with no solver and no file."""
