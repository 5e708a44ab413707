"""The panel's controls, and what they ask for."""

import math
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QSizePolicy

from .geometry import focus_text, ratio_text
from .tuning import Options, Request, Tuning
from .widgets import Form

METHODS = ["nltikh", "ctf", "paganin", "ict"]
LEAST_RATIO = -4.0  # the slider's lower end for log₁₀ β/δ, which stands for 0


def _slider(label: str, least: float, most: float, step: float, tip: str) -> Any:
    return widgets.FloatSlider(
        label=label, min=least, max=most, step=step, tooltip=tip, value=min(max(0, least), most)
    )


class Controls(Form):
    def __init__(self) -> None:
        self.method = widgets.ComboBox(label="Method", choices=METHODS)
        self.bounded = widgets.CheckBox(text="Phase ≤ 0", tooltip="True of all matter in X-rays")
        self.focus = _slider("Focus (%)", -25, 25, 0.05, "Changes all Fresnel numbers")
        self.ratio = _slider("log β/δ", LEAST_RATIO, 0, 0.01, "At the left end, nothing absorbs")
        self.strength = _slider(
            "log regularization", -2, 2, 0.05, "At 0, it is chosen from the data"
        )
        self.blur = _slider("Blur (pixels)", 0, 4, 0.05, "Of the detector and the source")
        self.focus_values, self.ratio_values = widgets.Label(label=""), widgets.Label(label="")
        for values in (self.focus_values, self.ratio_values):
            values.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        focus, ratio = (self.focus, self.focus_values), (self.ratio, self.ratio_values)
        super().__init__(self.method, self.bounded, *focus, *ratio, self.strength, self.blur)
        self.found: tuple[float, ...] = (1.0,)  # factors that the focus slider is relative to
        self._given: Options = {}
        self._start: dict[str, Any] = {}

    def start_from(self, options: Options, beta_delta: float) -> None:
        self._given, self.found = options, (1.0,)
        with self.changed.blocked():
            self.method.choices = list(dict.fromkeys([*METHODS, options.get("method", "nltikh")]))
            self.method.value = options.get("method", "nltikh")
            self.bounded.value = options.get("phase_max") == 0
            self.ratio.value = min(math.log10(max(beta_delta, 10**LEAST_RATIO)), 0)
            self.blur.value = min(options.get("blur", 0.0), self.blur.max)
            self.focus.value = self.strength.value = 0
        self._start = {name: getattr(self, name).value for name in ("bounded", "ratio", "blur")}

    def refocus(self, factors: tuple[float, ...]) -> None:
        """The slider takes the first distance's factor, as far as it can."""
        with self.changed.blocked():
            self.focus.value = min(max(round(100 * (factors[0] - 1), 1), -25), 25)
        self.found = tuple(factor / (1 + round(self.focus.value, 2) / 100) for factor in factors)
        self.changed.emit(self)

    def show_values(self, tuning: Tuning, request: Request) -> None:
        """What the sliders amount to."""
        geometry = tuning.geometry_for(request)
        with self.changed.blocked():
            self.focus_values.value = focus_text(tuning.fresnel_for(request), geometry)
            self.ratio_values.value = ratio_text(tuning.beta_delta(request))

    def request(self, view: int, support: Any) -> Request:
        """A control that is where it began leaves its option as it was given, to the last digit."""
        moved = {name for name, value in self._start.items() if getattr(self, name).value != value}
        ratio = float(f"{10**self.ratio.value:.3g}") if self.ratio.value > LEAST_RATIO else 0.0
        return Request(
            view=view,
            method=self.method.value,
            bounded=self.bounded.value if "bounded" in moved else None,
            focus=tuple(factor * (1 + round(self.focus.value, 2) / 100) for factor in self.found),
            beta_delta=ratio if "ratio" in moved else None,
            strength=float(f"{10**self.strength.value:.2g}"),
            blur=round(self.blur.value, 2) if "blur" in moved else self._given.get("blur", 0.0),
            support=support,
        )


class Inputs(Form):
    """What files may lack."""

    def __init__(self, options: Options) -> None:
        self.flat, self.dark = (
            widgets.FileEdit(label=name.title(), mode="rm", value=options.get(name) or ())
            for name in ("flat", "dark")
        )
        self.fresnel = widgets.LineEdit(label="Fresnel numbers", value=options.get("fresnel", ""))
        self.fresnel.native.setPlaceholderText("from the geometry")
        self.angles = widgets.LineEdit(
            label="Angles", value=options.get("angles", ""), tooltip="A range, or a file"
        )
        self.angles.native.setPlaceholderText("from the files, or 0:180deg")
        self.load = widgets.PushButton(text="Load the holograms")
        super().__init__(self.flat, self.dark, self.fresnel, self.angles, self.load)

    def options(self, given: Options) -> Options:
        """`given`, with what these fields say."""
        paths = {
            name: [str(p) for p in getattr(self, name).value if p.name] for name in ("flat", "dark")
        }
        texts = {name: getattr(self, name).value.strip() for name in ("fresnel", "angles")}
        merged = given | paths | texts
        return {name: value for name, value in merged.items() if value not in ("", [])}
