"""The CPU engine: float32 Numba kernels that do a line's FFTs and their neighbours in cache.

Memory layout
-------------
A *tile* holds LANES lines of complex numbers, one line in each vector lane, as
`(length, 2, LANES)`: real parts, then imaginary parts. A butterfly on a tile therefore needs no
shuffles, and a tile stays in the L2 cache through all of a line's transforms.

Images are ordinary row-major arrays. A *strip* is LANES of their rows or columns. A sweep along
rows transposes a strip into a tile, works on it, and transposes it out into a *sheet*:
`(column strips, rows, 2, LANES)`. Each entry of a sheet is a tile of columns, so the sweep along
columns works on it in place.

Forward transforms leave frequencies in digit-reversed order and inverse ones expect that order, so
nothing is ever sorted: the filters are stored to match.

Kernels address memory by flat offsets and check no bounds; the classes that call them own the
shapes. Threads claim strips through counters and write each strip's sums to a slot of its own,
so a result depends on neither the number of threads nor their timing.
"""
