"""Every option, with its type, default, help and check.

The library's keyword, the command's flag, the TOML key, the output's record and the comparison on
resuming all follow from the one entry here. Help marks options as messages do: see `_errors`.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, TypedDict, get_args

from .._typing import (
    Array,
    Images,
    Inputs,
    Numbers,
    PathLike,
    PintQuantity,
    Quantities,
    Quantity,
    Selection,
)
from . import checks
from .option import Option

Method = Literal["nltikh", "ctf", "paganin", "ict", "ap", "raar", "auto"]
Filter = Literal["ramp", "shepp-logan", "cosine", "hamming", "hann"]
Solver = Literal["multilevel", "paper", "thorough"]


def _resolved(text: str) -> Option:
    return Option(None, text, role="resolved")


def _image(text: str) -> Option:
    return Option(None, text, role="resolved", image=True)


def _frames(text: str) -> Option:
    return Option(None, text, role="resolved", flag="repeated")


_ALIGN = Option(
    None,
    "Find each view's shift against the others, and undo it in the slices. By default, only a "
    "displacement that the scan has recorded is undone; with `align=False`, not even that.",
)
_DENOISE = Option(
    None,
    "Regularize the volume in 3-D, with this weight. `denoise='auto'` chooses it from the data. It "
    "can erase faint detail.",
    checks.weight_or_auto,
)
_BIN = Option(1, "Average blocks of this many pixels on a side.", checks.whole(1))
_REGISTER = Option(
    None,
    "Move the distances of each view onto the first. By default that is done if they are raw or "
    "were rescaled.",
)


class GeometryOptions(TypedDict, total=False):
    fresnel: Annotated[
        Numbers | str | None,
        Option(
            None,
            "The Fresnel number of each distance, before binning, in place of a geometry: "
            "`fresnel=[1.6e-3, 1.5e-3]`. The text ROWS:COLS is an astigmatic pair.",
            checks.fresnel_numbers,
            "resolved",
        ),
    ]
    energy: Annotated[
        Quantities | None,
        _resolved("The photon energy, or one for each hologram: `energy='8 keV'`."),
    ]
    wavelength: Annotated[
        Quantities | None, _resolved("In place of the energy: `wavelength='532 nm'`.")
    ]
    pixel_size: Annotated[
        Quantity | None, _resolved("The detector's pixel: `pixel_size='6.5 um'`.")
    ]
    distance: Annotated[
        Quantities | None,
        _resolved("From sample to detector in a parallel beam: `distance=['20 mm', '35 mm']`."),
    ]
    source_to_sample: Annotated[
        Quantities | None, _resolved("In a cone beam: `source_to_sample=['156 mm', '158 mm']`.")
    ]
    source_to_detector: Annotated[
        Quantities | None, _resolved("In a cone beam: `source_to_detector='5.178 m'`.")
    ]


class ReferenceOptions(TypedDict, total=False):
    flat: Annotated[
        Inputs | None,
        _frames(
            "Frames of the empty beam, in place of the input's own: a file, a folder or a "
            "pattern. Give it once for each input, or once for each series, as for the flats "
            "before and after a scan."
        ),
    ]
    dark: Annotated[Inputs | None, _frames("Frames without beam, given like the flats.")]


class PreparationOptions(ReferenceOptions, total=False):
    eigen_flats: Annotated[
        int,
        Option(
            0,
            "Follow a drifting beam with this many principal modes of the flats.",
            checks.whole(0),
        ),
    ]
    refine_flat: Annotated[
        bool | None,
        Option(
            None,
            "Find the detector's fixed pattern in the mean of the views, and divide it out. By "
            "default that is done for a tomogram that shows one.",
        ),
    ]
    decay: Annotated[
        bool | None,
        Option(
            None,
            "Correct the beam's decay and tilt since the flats. By default that is done where "
            "the views show empty beam.",
        ),
    ]
    crop: Annotated[
        str | tuple[slice, slice] | None,
        Option(
            None, "The rows and columns to keep, in detector pixels: `crop='100:900,200:1000'`."
        ),
    ]
    bin: Annotated[int, _BIN]
    rescale: Annotated[
        bool, Option(True, "Bring cone-beam distances to the first one's magnification.")
    ]
    align: Annotated[bool | None, _REGISTER]
    shifts: Annotated[
        Inputs | None,
        _frames(
            "The sample's displacement, in place of the translations that the input records: a "
            "text file for each input, with a line of two numbers in pixels for each view."
        ),
    ]
    distortion: Annotated[
        Array | PathLike | None,
        _resolved(
            "The detector's distortion: a file of Discorpy's coefficients, or a map with the "
            "recorded row and column of each pixel."
        ),
    ]


class SampleOptions(TypedDict, total=False):
    """What both the preparation and the retrieval are told."""

    beta_delta: Annotated[
        Numbers | str | None,
        Option(
            0.0,
            "β/δ of the one material, or a value for each energy. With `beta_delta=None`, "
            "absorption is retrieved as a second image.",
            checks.ratios,
            "resolved",
        ),
    ]
    material: Annotated[
        str | None, _resolved("A formula or name to look β/δ up for: `material='SiO2'`.")
    ]
    density: Annotated[
        Quantity | None,
        _resolved("The material's: `density='2.2 g/cm3'`. β/δ does not depend on it."),
    ]
    weights: Annotated[
        Images | PathLike | None,
        _image("An image of weights, or one for each hologram. 0 leaves a pixel out."),
    ]


class MethodOption(TypedDict, total=False):
    """Apart from the rest, because `retrieve` takes it by position too."""

    method: Annotated[
        Method,
        Option(
            "nltikh",
            "nltikh (nonlinear Tikhonov); the linear ctf (weak objects), paganin (one absorbing "
            "material at a short distance) and ict (the same at any); the baselines ap and "
            "raar; or auto, with which a scan takes the cheapest that is as good as nltikh.",
            checks.choice(*get_args(Method)),
        ),
    ]


class RetrievalOptions(SampleOptions, total=False):
    solver: Annotated[
        Solver,
        Option(
            "multilevel",
            "multilevel, paper (as published), or thorough (for thick objects with steep edges).",
            checks.choice(*get_args(Solver)),
        ),
    ]
    alpha: Annotated[
        Numbers | str | None,
        Option(
            None,
            "The regularization: one number, or its levels at low and high frequencies, as in "
            "`alpha=(1e-3, 0.1)`. A third level holds beyond the detector's aperture, and a "
            "fourth presses faint parts to 0. By default it is chosen from the data.",
            checks.levels,
            "resolved",
        ),
    ]
    alpha_absorption: Annotated[
        Numbers | str | None,
        Option(None, "The same as `alpha`, for a free absorption.", checks.levels),
    ]
    tv: Annotated[
        float | None,
        Option(
            None,
            "The weight of total variation, which smooths noise and keeps edges. By default it "
            "is chosen from the data, or is 0 if `alpha` is given.",
            checks.number(0),
        ),
    ]
    blur: Annotated[
        float,
        Option(
            0.0,
            "The blur of detector and source: a Gaussian's standard deviation, in detector pixels.",
            checks.number(0, 100),
        ),
    ]
    phase_min: Annotated[float | None, Option(None, "A lower bound in rad.", checks.number())]
    phase_max: Annotated[
        float | None,
        Option(None, "An upper bound in rad. 0 holds for all matter in X-rays.", checks.number()),
    ]
    absorption_min: Annotated[
        float | None,
        Option(0.0, "A lower bound for a free absorption; -inf for none.", checks.number()),
    ]
    support: Annotated[
        Array | PathLike | None,
        Option(
            None,
            "An image that is 0 where there is no object. `support='auto'` finds it in each view.",
            role="resolved",
            image=True,
            words=("auto",),
        ),
    ]
    probe: Annotated[
        Array | PathLike | None,
        Option(
            None,
            "A structured beam, to be modelled instead of divided by: what `find_probe` returns. "
            "With raw files, `probe='auto'` finds it, and an earlier output's name takes it from "
            "there.",
            role="resolved",
            words=("auto",),
        ),
    ]
    initial: Annotated[
        Images | PathLike | None, _image("A phase image to start from, in place of the CTF's.")
    ]
    margin: Annotated[
        int | str,
        Option(
            "auto",
            "The least number of unmeasured pixels on each side, into which the object may "
            "extend. With 0 the image is periodic.",
            checks.margin,
        ),
    ]
    tol: Annotated[float | None, Option(None, "The stopping rule's threshold.", checks.number(0))]
    max_iter: Annotated[
        int | None,
        Option(None, "A limit on the iterations of all grids together.", checks.whole(1)),
    ]
    device: Annotated[
        str,
        Option(
            "auto",
            "auto, cpu, cuda, cuda:1, cupy:0, torch:cuda:0 or torch:cpu. The GPU path has not "
            "been run on a GPU.",
            role="ignored",
        ),
    ]
    dtype: Annotated[
        str | type,
        Option("float32", "float32, or float64, which is several times slower.", checks.precision),
    ]


class RetrieverOptions(RetrievalOptions, total=False):
    energies: Annotated[
        Quantities | None,
        Option(
            None,
            "The photon energy, or one for each hologram, if no `Geometry` gives it. The phase "
            "is the one at the first.",
            flag="none",
        ),
    ]
    callback: Annotated[
        Callable[[Any], object] | None,
        Option(
            None,
            "Is called with each iteration's `Step`.",
            checks.function,
            "steers the run",
            "none",
        ),
    ]


class AngleOptions(TypedDict, total=False):
    angles: Annotated[
        PathLike | Sequence[float] | Array | PintQuantity | None,
        _resolved(
            "Each view's angle, in place of the input's own: a range with its end left out, as "
            "in `angles='0:180deg'`, or included, as in `angles='0:180deg:closed'`; or a list, "
            "such as a text file with one angle a line, a log, or FILE::NAME in HDF5."
        ),
    ]
    angle_unit: Annotated[
        Literal["deg", "rad"] | None,
        Option(
            None,
            "deg or rad, for listed angles. By default their span tells.",
            checks.choice("deg", "rad"),
            "resolved",
        ),
    ]


class AxisOption(TypedDict, total=False):
    axis: Annotated[
        float | None,
        Option(
            None,
            "The rotation axis as a column; 0 is the first pixel's centre. By default it is found.",
            checks.number(),
            "resolved",
        ),
    ]


class VolumeOptions(AxisOption, total=False):
    """What means the same to `tomo` and to `run`."""

    tilt: Annotated[
        float | None,
        Option(
            None,
            "The axis's tilt in degrees, clockwise with row 0 at the top. By default it is found.",
            checks.number(-30, 30),
        ),
    ]
    cone: Annotated[
        Literal["auto", "clockwise", "anticlockwise", "off"],
        Option(
            "auto",
            "auto follows a cone beam's rays if parallel ones would smear the slices, and finds "
            "which way the sample turns. clockwise and anticlockwise give that, as seen from "
            "above. off takes the rays as parallel.",
            checks.choice("auto", "clockwise", "anticlockwise", "off"),
        ),
    ]
    filter: Annotated[
        Filter,
        Option(
            "shepp-logan",
            "From sharp to smooth: ramp, shepp-logan, cosine, hamming or hann.",
            checks.choice(*get_args(Filter)),
        ),
    ]
    resolution: Annotated[
        bool,
        Option(
            False,
            "Measure it, by the Fourier shell correlation of odd and even views.",
            role="steers the run",
        ),
    ]
    slices: Annotated[
        Selection | None,
        _resolved("The detector rows to do, as in `slices=1024` or `slices='::200'`."),
    ]
    rings: Annotated[
        bool,
        Option(
            False, "Find narrow, wide and dead stripes in the sinograms, and remove their rings."
        ),
    ]
    inclusion: Annotated[
        str | Sequence[float] | None,
        Option(
            None,
            "A second material whose halo is to be removed: `inclusion='W'`, or its δ and β/δ as "
            "in `inclusion=(1.44e-5, 0.05)`.",
            checks.inclusion,
        ),
    ]
    inclusion_density: Annotated[
        Quantity | None,
        Option(
            None, "Of a named inclusion: `inclusion_density='5.2 g/cm3'`. An element's is known."
        ),
    ]
    reference: Annotated[
        str | float | None,
        Option(
            None,
            "What most of an interior scan consists of, to fix δ's level: `reference='paraffin'`, "
            "or its δ as in `reference=1.1e-6`.",
            checks.reference,
        ),
    ]
    reference_density: Annotated[
        Quantity | None,
        Option(
            None, "Of a named reference: `reference_density='0.9 g/cm3'`. Usual ones are known."
        ),
    ]
    quantity: Annotated[
        Literal["delta", "electron-density"] | None,
        Option(
            None,
            "delta, or electron-density in electrons per nm³. By default the slices hold δ if the "
            "energy and the pixel size are known.",
            checks.choice("delta", "electron-density"),
        ),
    ]
    level: Annotated[
        bool | None,
        Option(
            None,
            "Set each view to 0 at its sides. By default that is done at those that are empty.",
        ),
    ]


class SliceOptions(VolumeOptions, total=False):
    projections: Annotated[
        Literal["phase", "absorption", "intensity"] | None,
        Option(
            None,
            "What the input holds: phase, absorption or intensity. By default its record, its "
            "flats or its values tell.",
            checks.choice("phase", "absorption", "intensity"),
        ),
    ]
    align: Annotated[bool | None, _ALIGN]
    denoise: Annotated[float | str | None, _DENOISE]
    energy: Annotated[
        Quantity | None, _resolved("If the input does not record it: `energy='8 keV'`.")
    ]
    pixel_size: Annotated[
        Quantity | None,
        _resolved(
            "In the sample, if the input does not record it: `pixel_size='196 nm'`. With "
            "`source_to_detector`, it is the detector's."
        ),
    ]
    source_to_sample: Annotated[
        Quantity | None,
        _resolved("Of a cone beam that the input does not record: `source_to_sample='120 mm'`."),
    ]
    source_to_detector: Annotated[
        Quantity | None, _resolved("With it, for the magnification: `source_to_detector='0.6 m'`.")
    ]


class SeriesOption(TypedDict, total=False):
    views_per_volume: Annotated[
        int | None,
        Option(
            None,
            "Make a time series, with a volume from each so many views. step.tif then becomes "
            "step_000.tif, step_001.tif and so on. An OME-Zarr also gets one with a time axis.",
            checks.whole(3),
        ),
    ]


class PartOptions(TypedDict, total=False):
    """The part of its input that `tomo` takes."""

    views: Annotated[
        Selection | None, _resolved("The views to use, as in `views='0:900'` or `views='::2'`.")
    ]
    crop: Annotated[
        str | tuple[slice, slice] | None,
        Option(
            None,
            "The views' rows and columns to keep: `crop='100:900,200:1000'`. `axis` and `slices` "
            "count the pixels that are left after it and `bin`.",
        ),
    ]
    bin: Annotated[int, _BIN]


class StorageOptions(TypedDict, total=False):
    bits: Annotated[
        int | None,
        Option(
            None,
            "Store the slices as whole numbers of 16 or 8 bits, and not as float32.",
            checks.bits,
        ),
    ]
    range: Annotated[
        Sequence[float] | str | None,
        Option(
            None,
            "The values that the lowest and the highest number stand for: `range=(0, 5e-6)`. By "
            "default they are found in a sample of the slices.",
            checks.interval,
        ),
    ]


class FocusOption(TypedDict, total=False):
    refine_focus: Annotated[
        bool,
        Option(
            False,
            "First refine the Fresnel numbers on the first view, as `unfringe.focus` does.",
            role="steers the run",
        ),
    ]


class PreviewOption(TypedDict, total=False):
    preview: Annotated[
        PathLike | None,
        Option(None, "Also draw a picture into this PNG file.", role="steers the run"),
    ]


class OverwriteOption(TypedDict, total=False):
    overwrite: Annotated[
        bool,
        Option(
            False,
            "Replace an output that was made with other settings or inputs.",
            role="steers the run",
        ),
    ]


class PolicyOptions(OverwriteOption, total=False):
    strict: Annotated[
        bool,
        Option(
            False,
            "If there is a warning, fail once all is written, with status 3 or an InputError.",
            role="steers the run",
        ),
    ]


class OutputOptions(PreviewOption, PolicyOptions, total=False):
    report: Annotated[
        PathLike | None,
        Option(
            None,
            "Also write a report into this HTML file. `unfringe.run` always does, by default "
            "beside its output.",
            role="steers the run",
        ),
    ]
    summary: Annotated[
        PathLike | None,
        Option(
            None, "Also write the findings and figures into this JSON file.", role="steers the run"
        ),
    ]


class WorkersOption(TypedDict, total=False):
    workers: Annotated[
        int | None,
        Option(
            None,
            "How many views or slabs are worked on at once. By default, as many as this machine's "
            "cores and memory allow. The result is the same.",
            checks.whole(1),
            "steers the run",
        ),
    ]


class FollowOptions(TypedDict, total=False):
    follow: Annotated[
        bool,
        Option(
            False,
            "Work on a scan while it is being recorded, into a folder or into HDF5 by SWMR.",
            role="steers the run",
        ),
    ]
    timeout: Annotated[
        Quantity,
        Option(
            "10 min",
            "With `follow=True`, end after this long without a new frame: `timeout='30 s'`.",
            role="steers the run",
        ),
    ]


class ViewOption(TypedDict, total=False):
    view: Annotated[
        int | None,
        Option(None, "Read the inputs as a scan, and take this view.", role="steers the run"),
    ]


class ViewsOption(TypedDict, total=False):
    views: Annotated[
        Selection | None,
        Option(
            None,
            "The views to do, as in `views='0,90'`, `views='0:10'` or `views='::100'`.",
            role="steers the run",
        ),
    ]


# What each public function takes.


class AllRetrieverOptions(MethodOption, RetrieverOptions):
    pass


class PrepareOptions(
    GeometryOptions, PreparationOptions, SampleOptions, AngleOptions, FocusOption, total=False
):
    beta_delta: Annotated[
        Numbers | str | None,
        Option(
            None, "β/δ of the one material, or a value for each energy.", checks.ratios, "resolved"
        ),
    ]


class FileOptions(GeometryOptions, MethodOption, RetrievalOptions, PreparationOptions):
    """Whatever retrieves from files."""


class ViewerOptions(FileOptions, AngleOptions, AxisOption):
    pass


class FocusFileOptions(ViewOption, PreviewOption, FileOptions):
    pass


class RetrieveFileOptions(FocusOption, FocusFileOptions):
    pass


class ScanOptions(
    ViewsOption, FollowOptions, FocusOption, WorkersOption, OutputOptions, FileOptions, AngleOptions
):
    pass


class TomoOptions(
    WorkersOption,
    OutputOptions,
    SeriesOption,
    PartOptions,
    StorageOptions,
    SliceOptions,
    ReferenceOptions,
    AngleOptions,
):
    pass


class ReconstructOptions(SliceOptions, total=False):
    """What a scan's record would tell."""

    beta_delta: Annotated[
        float | None,
        Option(
            None,
            "The β/δ that the views were retrieved with. With it and `geometry`, `denoise` and "
            "`inclusion` know the retrieval's transfer.",
            checks.number(0),
        ),
    ]
    blur: Annotated[
        float,
        Option(
            0.0,
            "The `blur` that their scan was given, which `denoise` undoes.",
            checks.number(0, 100),
        ),
    ]


class JointOptions(TypedDict, total=False):
    joint: Annotated[
        bool,
        Option(
            False,
            "Fit the volume to all holograms. It is slower, and more accurate for strong objects, "
            "few views and a blurring detector. It finds the blur, unless `blur` gives it.",
        ),
    ]
    passes: Annotated[
        int, Option(100, "The most that the joint fit makes over the holograms.", checks.whole(2))
    ]
    joint_weight: Annotated[
        float | None,
        Option(
            None,
            "The weight of the joint fit's total variation. By default, held-out pixels choose it.",
            checks.number(1e-3, 1e3),
        ),
    ]


class RunVolumeOptions(JointOptions, TomoOptions, total=False):
    """What `run` hands to its slices."""

    finds_blur: Annotated[bool, Option(False, "The joint fit does. A `blur` of 0 is a given one.")]


class SliceRunOptions(
    VolumeOptions, ViewsOption, FocusOption, WorkersOption, FileOptions, AngleOptions, total=False
):
    """From raw files to a slice."""

    align: Annotated[bool | None, _ALIGN]
    register: Annotated[bool | None, _REGISTER]
    method: Annotated[
        Method,
        Option(
            "auto",
            "auto takes the cheapest method whose denoised volume is as good as that of nltikh. "
            "The others are nltikh, ctf, paganin, ict, ap and raar.",
            checks.choice(*get_args(Method)),
        ),
    ]


class SweepOptions(SliceRunOptions, total=False):
    denoise: Annotated[float | str | None, _DENOISE]


class SampleRunOptions(
    JointOptions, SeriesOption, StorageOptions, PolicyOptions, SliceRunOptions, total=False
):
    """From raw files to a volume."""

    denoise: Annotated[
        float | str | None,
        Option(
            "auto",
            "The weight with which the volume is regularized in 3-D. It can erase faint detail, "
            "and `denoise=False` leaves it out.",
            checks.weight_or_auto,
        ),
    ]


class RunOptions(FollowOptions, OutputOptions, SampleRunOptions, total=False):
    phase: Annotated[
        PathLike | None,
        Option(
            None,
            "Where the retrieved views are kept. By default, in a .nx file beside the output.",
            role="steers the run",
        ),
    ]


class BatchOptions(SampleRunOptions, total=False):
    format: Annotated[
        Literal["tif", "h5", "ome.zarr", "folder"],
        Option(
            "tif",
            "Of the volumes: tif, h5, ome.zarr, or folder for one TIFF a slice.",
            checks.choice("tif", "h5", "ome.zarr", "folder"),
        ),
    ]
    distances: Annotated[
        str | Sequence[str] | None,
        Option(
            None,
            "The parts of the names that tell a sample's distances apart, with the highest "
            "magnification first: `distances=['_d1', '_d2']`.",
            checks.words,
        ),
    ]
    follow: Annotated[bool, Option(False, "Go on waiting, and take new scans as they appear.")]
    timeout: Annotated[
        Quantity,
        Option("1 h", "With `follow=True`, end after this long without news: `timeout='12 h'`."),
    ]


class SaveOptions(OverwriteOption, StorageOptions):
    pass


class StitchOptions(WorkersOption, PreviewOption, PolicyOptions, StorageOptions):
    pass
