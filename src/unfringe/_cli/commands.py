"""The commands. Each hands its flags to the library, and shows the progress."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from .._errors import InputError
from .._options import declarations
from .._report.flags import in_flags
from .._version import __version__
from . import terminal
from .config import samples_in
from .flags import FIRST, OTHERS, with_flags

app = App(
    name="unfringe",
    help="Phase retrieval for near-field X-ray holography.",
    version=__version__,
    help_format="plaintext",
    group_parameters=OTHERS,
    default_parameter=Parameter(negative_iterable=(), negative_none=()),
)

Output = Annotated[Path, Parameter(name=["--output", "-o"])]
Config = Annotated[Path | None, Parameter(help="A TOML file that holds any of these flags.")]
NoDenoise = Annotated[
    bool, Parameter(negative=(), help="Leave the slices as the back-projection gives them.")
]
Scheduler = Annotated[
    str | None, Parameter(help="A Dask scheduler's address, for its workers to do the work.")
]
FIRST_FLAGS = (
    "material",
    "beta_delta",
    "phase_max",
    "energy",
    "pixel_size",
    "distance",
    "flat",
    "dark",
    "angles",
)


def _without_denoising(options: dict[str, Any], no_denoise: bool) -> None:
    if no_denoise and options.setdefault("denoise", False) not in (False, "0"):
        raise InputError("`denoise` and `denoise=False` contradict each other. Give one of them.")


def _example(*lines: str) -> str:
    return "Example:\n" + "\n".join(f"  unfringe {line}" for line in lines)


@app.command(
    sort_key=-1,
    help_epilogue=_example("run raw.nx -o volume.tif --material C8H8 --phase-max 0 --bits 16"),
)
@with_flags(declarations.RunOptions, first=FIRST_FLAGS)
def run(
    inputs: Annotated[list[str], Parameter(group=FIRST)],
    *,
    output: Annotated[Output, Parameter(group=FIRST)],
    no_denoise: NoDenoise = False,
    scheduler: Scheduler = None,
    config: Config = None,
    **options: Any,
) -> int:
    """Turn a raw scan into a volume and a report: scan, then tomo. The same command resumes.

    Args:
        inputs: One file, folder or quoted pattern for each distance. Its frames are the angles.
        output: An OME-Zarr (.ome.zarr), a .tif stack, an HDF5 file (.h5), or a folder for TIFFs.
    """
    from .._plan.run import RunPlan
    from .._run.cluster import connected
    from .._workflows.run import run_stages

    _without_denoising(options, no_denoise)
    with connected(scheduler) as client:
        scanned = run_stages(RunPlan(inputs, output, options, client), terminal.progress_bar)[0]
    return 1 if any(row.failed for row in scanned.record.frames) else 0


@app.command(
    sort_key=-0.9, help_epilogue=_example("batch 'raw/*.nx' -o volumes --config beamtime.toml")
)
@with_flags(declarations.BatchOptions, first=FIRST_FLAGS)
def batch(
    inputs: Annotated[list[str] | None, Parameter(group=FIRST)] = None,
    *,
    output: Annotated[Output, Parameter(group=FIRST)],
    no_denoise: NoDenoise = False,
    scheduler: Scheduler = None,
    config: Config = None,
    **options: Any,
) -> int:
    """Run every scan of a beamtime. The same command does only what is missing or has changed.

    Args:
        inputs: Scans, or folders and quoted patterns that hold them.
        output: A folder for the volumes, their reports, index.html and summary.csv.
        config: A TOML file that holds any of these flags, and under [samples.NAME] those that
            differ for one sample, or the inputs that are its distances.
    """
    from .._plan.batch import BatchPlan
    from .._run.cluster import connected
    from .._workflows.batch import run_batch

    _without_denoising(options, no_denoise)
    with connected(scheduler) as client:
        plan = BatchPlan(inputs, output, config and samples_in(config), options, client)
        listings, _ = run_batch(plan, terminal.progress_bar, None)
    return 1 if any(one.verdict == "failed" for one in listings) else 0


@app.command(
    sort_key=-0.8,
    help_epilogue=_example("sweep raw.nx -o sweep.png --slice 1000 --vary axis=1020:1024:2"),
)
@with_flags(declarations.SweepOptions, first=FIRST_FLAGS)
def sweep(
    inputs: Annotated[list[str], Parameter(group=FIRST)],
    *,
    output: Annotated[Output, Parameter(group=FIRST)],
    slice: Annotated[int | None, Parameter(group=FIRST)] = None,
    vary: Annotated[list[str] | None, Parameter(group=FIRST)] = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Try settings on one slice, and draw the results side by side.

    Args:
        inputs: One file, folder or quoted pattern for each distance; or the output of `scan`.
        output: The picture, such as sweep.png.
        slice: The row of the views. By default, the middle one.
        vary: A flag's name with the values to try, as in axis=1020,1022 or axis=1016:1024:2. Values
            that hold commas are parted by semicolons. Give it once or twice.
    """
    from .._api import sweep

    with terminal.progress_bar("views") as progress:
        done = sweep.sweep(inputs, output, slice=slice, vary=vary, progress=progress, **options)
    for command in done.commands:
        terminal.say(command, error=False)


@app.command(sort_key=-0.7, help_epilogue=_example("stitch top.tif low.tif -o whole.ome.zarr"))
@with_flags(declarations.StitchOptions)
def stitch(
    inputs: list[str],
    *,
    output: Output,
    scheduler: Scheduler = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Join volumes that were scanned at several heights. The same command resumes.

    Args:
        inputs: The volumes, in any order.
        output: An OME-Zarr (.ome.zarr), a .tif stack, an HDF5 file (.h5), or a folder for TIFFs.
    """
    from .._api import stitch
    from .._run.cluster import connected

    with connected(scheduler) as client, terminal.progress_bar("slices") as progress:
        stitch.stitch(inputs, output, client=client, progress=progress, **options)


@app.command(sort_key=0, help_epilogue=_example("demo -o demo.png", "demo --scan raw.nx"))
def demo(
    *, output: Output = Path("unfringe-demo.png"), scan: Path | None = None, config: Config = None
) -> None:
    """Simulate the paper's spheres, retrieve them, and draw CTF beside NLTikh.

    Args:
        output: The picture.
        scan: Instead, write the tutorial's raw scan into this new .nx file.
    """
    from . import demos

    if scan is None:
        demos.compare_methods(output, terminal.activity)
    else:
        demos.write_scan(scan)


@app.command(
    sort_key=1,
    help_epilogue=_example(
        "retrieve raw.nx --view 0 --material C8H8 --phase-max 0 -o phase.tif",
        "retrieve data.edf --flat flat.edf --fresnel 8.5e-3 -o phase.tif",
    ),
)
@with_flags(declarations.RetrieveFileOptions)
def retrieve(inputs: list[str], *, output: Output, config: Config = None, **options: Any) -> None:
    """Retrieve the phase of one view.

    Args:
        inputs: Files, FILE::NAME, folders or patterns. Their frames are the distances.
        output: A .tif or .npy file for the phase in rad.
    """
    from .._plan.inputs import InputPlan
    from .._workflows.view import retrieve_file

    plan = InputPlan(inputs, declarations.RetrieveFileOptions, options)
    retrieve_file(plan, output, terminal.activity)


@app.command(
    sort_key=2, help_epilogue=_example("scan raw.nx -o phase.nx --material C8H8 --phase-max 0")
)
@with_flags(declarations.ScanOptions)
def scan(
    inputs: list[str],
    *,
    output: Output,
    scheduler: Scheduler = None,
    config: Config = None,
    **options: Any,
) -> int:
    """Retrieve every view of a scan. The same command resumes.

    Args:
        inputs: One file, folder or quoted pattern for each distance. Its frames are the angles.
        output: An NXtomo file (.nx, .nxs, .h5), a .tif stack, a .ome.zarr, or a folder for TIFFs.
    """
    from .._api import scan
    from .._run.cluster import connected

    with connected(scheduler) as client, terminal.progress_bar("views") as progress:
        report = scan.scan(inputs, output, client=client, progress=progress, **options)
    return 1 if report.failed else 0


@app.command(
    sort_key=3,
    help_epilogue=_example("focus raw.nx --material C8H8 --phase-max 0 --preview focus.png"),
)
@with_flags(declarations.FocusFileOptions)
def focus(inputs: list[str], *, config: Config = None, **options: Any) -> None:
    """Refine the Fresnel numbers from the data, from a guess up to 20 % off.

    Args:
        inputs: One view as for `retrieve`, or a scan, of which the first view is taken.
    """
    from .._plan.inputs import InputPlan
    from .._workflows.view import focus_file

    focus_file(InputPlan(inputs, declarations.FocusFileOptions, options), terminal.activity)


@app.command(sort_key=4, help_epilogue=_example("tomo phase.nx -o slices.h5 --preview slices.png"))
@with_flags(declarations.TomoOptions)
def tomo(
    input: str,
    *,
    output: Output,
    no_denoise: NoDenoise = False,
    scheduler: Scheduler = None,
    config: Config = None,
    **options: Any,
) -> None:
    """Reconstruct slices from a retrieved scan. The same command resumes.

    Args:
        input: The output of `scan`, or any stack of projections.
        output: An HDF5 file (.h5, .nx), a .tif stack, a .ome.zarr, or a folder for TIFFs.
    """
    from .._api import tomo
    from .._run.cluster import connected

    _without_denoising(options, no_denoise)
    with connected(scheduler) as client, terminal.progress_bar("slices") as progress:
        tomo.tomo(input, output, client=client, progress=progress, **options)


@app.command(sort_key=5, help_epilogue=_example("info raw.nx"))
@with_flags(declarations.AngleOptions)
def info(inputs: list[str], *, config: Config = None, **options: Any) -> None:
    """Say what a file holds, as the other commands will read it.

    Args:
        inputs: Files, FILE::NAME, folders or patterns.
    """
    from .._findings import Findings
    from .._io.handles import Handles
    from .._plan.angles import GivenAngles
    from .._plan.inputs import open_alone
    from .._report.summary import summary

    unit = options.get("angle_unit")
    for spec in inputs:
        with Handles() as handles:
            source = open_alone(spec, unit, handles, Findings())
            for line in summary(spec, source, GivenAngles.of(options.get("angles"), unit), True):
                terminal.say(in_flags(line), error=False)


@app.command(
    sort_key=6,
    help_epilogue=_example("view raw.nx --material C8H8 --phase-max 0", "view slices.h5"),
)
@with_flags(declarations.ViewerOptions, but=("weights", "probe", "initial"))
def view(inputs: list[str], *, config: Config = None, **options: Any) -> None:
    """Look at files in napari, and tune a retrieval by eye. Needs the 'napari' extra.

    Args:
        inputs: Outputs of Unfringe, or one file, folder or quoted pattern for each distance.
    """
    from .._napari import starting

    starting.view(inputs, options)
