"""The stage from projections to slices, by Algotom's filtered back-projection."""
