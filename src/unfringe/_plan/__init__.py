"""The only reader of settings. It resolves them, and the files' metadata, into typed plans."""
