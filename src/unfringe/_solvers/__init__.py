"""Optimisers over callables. They know no optics."""
