"""Image processing on NumPy arrays, with no optics: filling, resampling, registration, noise."""
