"""The large images of a retrieval, which are allocated once and reused for each view."""

from .._engines.protocol import Array, Engine
from .level import Level


class Buffer:
    """Memory for images. All grids share one block, unless it is `per_grid`."""

    def __init__(self, engine: Engine, per_grid: bool = False) -> None:
        self._space, self._per_grid = engine.workspace(), per_grid

    def on(self, level: Level, count: int | None = None) -> Array:
        """Uninitialised memory for the unknowns, or for `count` images."""
        shape = (count or level.options.unknowns, *level.shape)
        return self._space.buffer(str(level.shape) if self._per_grid else "", shape)


class Buffers:
    """A retrieval owns one set, and hands it to each of its methods, of which one runs at a time.

    A buffer takes no memory until it is used. A method's result may lie in any but `contrast`, and
    is valid until the next method runs.
    """

    def __init__(self, engine: Engine) -> None:
        self.contrast = Buffer(engine, per_grid=True)  # the current view's holograms − 1
        self.start = Buffer(engine)  # a start for a solver, safe while the iterates are written
        # Grid k uses number k % 2 of a pair, so that refining never writes over its source.
        self.iterates = Buffer(engine), Buffer(engine)
        self.multipliers = Buffer(engine), Buffer(engine)  # ADMM's
        self.offset = Buffer(engine, per_grid=True)  # the data's part of each ADMM step
        self.l1_weights = Buffer(engine)
