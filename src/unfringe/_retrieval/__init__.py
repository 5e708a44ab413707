"""The stage from holograms to phase: `methods`, `focus`, and the model that they share.

A constant that is called empirical has no derivation: its value was chosen by trial.
"""
