"""The figures, drawn from arrays. Nothing here reads or writes a file."""
