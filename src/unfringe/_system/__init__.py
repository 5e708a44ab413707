"""The machine: its cores, its memory, and the threads that share them."""
