"""The release. Raise it with each one: an unfinished scan is resumed only by its own release."""

__version__ = "0.4.0"
