"""From holograms to phase: options, grids, and one module a method."""
