"""The public functions: open the inputs, resolve the settings once, and run a stage."""
