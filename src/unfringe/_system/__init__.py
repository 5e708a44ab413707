"""The machine: its cores, its memory, the threads that share them, and its file locks."""
