"""Files: one module a format, each giving lazy frames and what it knows about them."""
