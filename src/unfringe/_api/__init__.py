"""The public functions and their results. Each makes a plan, and runs a stage on it."""
