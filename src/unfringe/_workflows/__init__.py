"""The way of a view, a scan and a volume: each runs stages by a plan, and returns a record."""
