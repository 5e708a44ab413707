"""The public functions and their results. Each makes a plan, and hands it to a workflow."""
