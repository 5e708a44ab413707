"""The stage from holograms to phase: `methods`, `focus`, and the model that they share."""
