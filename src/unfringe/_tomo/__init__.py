"""Slices from a retrieved scan, by Algotom's filtered back-projection."""
