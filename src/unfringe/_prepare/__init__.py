"""The stage from raw frames to holograms that can be retrieved. A pixel to leave out is NaN."""
