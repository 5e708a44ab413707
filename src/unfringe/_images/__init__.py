"""Image processing on NumPy arrays, with no optics.

Resampling, binning, filling holes, bad pixels, noise, empty margins, and the protocol for a stack.
"""
