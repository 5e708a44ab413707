"""The misfit of a detector that blurs: the model's holograms are blurred before the comparison."""

from .._engines.protocol import INTENSITY_EPSILON, Array, Engine, FourierMap, WaveModel


class BlurredMisfit:
    """A `Misfit`. Only the model's first `count` holograms are the detector's."""

    def __init__(self, engine: Engine, model: WaveModel, blur: FourierMap, count: int) -> None:
        self._engine, self._waves, self._amplitude = engine, engine.misfit(model), model.amplitude
        self._images = engine.zeros((len(model.factors), *model.shape))
        self._filter, self._count = blur, min(count, len(model.factors))

    def illuminate(self, probe: Array | None, gradient: Array | None = None) -> None:
        self._waves.illuminate(probe, gradient)

    def load(
        self,
        holograms: Array,
        weights: Array | None,
        half_precision: bool = False,
        offset: float = 0.0,
    ) -> None:
        self._weights, self._data = weights, holograms + (offset - 1)
        if self._amplitude:
            self._data = self._root(self._data)

    def __call__(self, x: Array, gradient: Array | None) -> float:
        images, xp, (_, rows, cols) = self._images, self._engine.xp, self._data.shape
        self._waves.predict(x, images)
        self._blur()
        model = images[:, :rows, :cols]
        if self._amplitude:
            model = self._root(model)
        residual = model - self._data
        weighted = residual if self._weights is None else residual * self._weights
        value = float(xp.sum(xp.sum(weighted * residual, axis=-1)))
        if gradient is not None:
            images[:, :rows, :cols] = weighted / model if self._amplitude else 2 * weighted
            images[:, rows:, :] = images[:, :rows, cols:] = 0.0
            self._blur()
            self._waves.pull_back(x, images, gradient)
        return value

    def _blur(self) -> None:
        for j in range(self._count):
            self._filter(self._images[j : j + 1, ...], self._images[j : j + 1, ...])

    def _root(self, contrast: Array) -> Array:
        intensity = contrast + 1
        return self._engine.xp.sqrt((intensity + abs(intensity)) / 2 + INTENSITY_EPSILON)
