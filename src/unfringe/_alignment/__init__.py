"""Where images lie against each other: the distances of a view, the axis, and the views."""
