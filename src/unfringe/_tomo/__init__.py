"""The stage from projections to slices, by filtered back-projection in Fourier space."""
