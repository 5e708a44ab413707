"""Inputs and settings, resolved once into typed plans: geometry, angles, selections."""
