"""Refining Fresnel numbers from the data."""
