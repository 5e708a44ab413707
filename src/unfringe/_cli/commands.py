"""The commands and their flags."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Group, Parameter

from .. import __version__
from .._scan.settings import Preparation, Retrieval, Rotation, Settings, SetUp, Slicing
from . import terminal

app = App(
    name="unfringe",
    help="Phase retrieval for near-field X-ray holography.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative_iterable=(), negative_none=()),
)


def _flags(title: str, order: int) -> Parameter:
    return Parameter(name="*", group=Group(title, sort_key=order), allow_leading_hyphen=True)


SetUpFlags = Annotated[SetUp, _flags("Geometry", 1)]
RetrievalFlags = Annotated[Retrieval, _flags("Retrieval", 2)]
PreparationFlags = Annotated[Preparation, _flags("Preparation", 3)]
RotationFlags = Annotated[Rotation, _flags("Angles", 4)]
SlicingFlags = Annotated[Slicing, _flags("Slices", 1)]
Output = Annotated[Path, Parameter(name=["--output", "-o"])]
Preview = Annotated[Path | None, Parameter(help="Also draw a picture into this PNG file.")]
Config = Annotated[Path | None, Parameter(help="A TOML file that holds any of these flags.")]
RefineFocus = Annotated[
    bool, Parameter(negative=(), help="First refine the Fresnel numbers, as `focus` does.")
]
Overwrite = Annotated[
    bool, Parameter(negative=(), help="Replace an output that was made otherwise.")
]
Scheduler = Annotated[
    str | None, Parameter(help="A Dask scheduler's address, for its workers to do the work.")
]
View = Annotated[int | None, Parameter(help="Read the inputs as `scan` does, and take this view.")]


@app.command(sort_key=0)
def demo(*, output: Output = Path("unfringe-demo.png"), config: Config = None) -> None:
    """Simulate the paper's spheres, retrieve them, and draw CTF beside NLTikh.

    Args:
        output: The picture.
    """
    from .demo import run_demo

    run_demo(output)


@app.command(sort_key=1)
def retrieve(
    inputs: list[str],
    *,
    output: Output,
    preview: Preview = None,
    view: View = None,
    refine_focus: RefineFocus = False,
    config: Config = None,
    set_up: SetUpFlags = SetUp(),
    retrieval: RetrievalFlags = Retrieval(),
    preparation: PreparationFlags = Preparation(),
) -> None:
    """Retrieve the phase of one view.

    Args:
        inputs: Files, FILE::NAME, folders or patterns. Their frames are the distances.
        output: A .tif or .npy file for the phase in rad.
    """
    from .single import run_retrieve

    run_retrieve(
        inputs, output, Settings(set_up, preparation, retrieval), view, refine_focus, preview
    )


@app.command(sort_key=2)
def scan(
    inputs: list[str],
    *,
    output: Output,
    preview: Preview = None,
    views: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    refine_focus: RefineFocus = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    config: Config = None,
    set_up: SetUpFlags = SetUp(),
    retrieval: RetrievalFlags = Retrieval(),
    preparation: PreparationFlags = Preparation(),
    rotation: RotationFlags = Rotation(),
) -> int:
    """Retrieve every view of a scan. The same command resumes.

    Args:
        inputs: One file, folder or quoted pattern for each distance. Its frames are the angles.
        output: An NXtomo file (.nx, .nxs, .h5), a .tif stack, or a folder for TIFFs.
        views: The views to do, such as 0,90 or 0:10 or ::100.
    """
    from .._scan.running import connected
    from .._scan.scanning import run_scan
    from . import pictures

    pictures.check_name(preview, output)
    settings = Settings(set_up, preparation, retrieval, rotation)
    with connected(scheduler) as client, terminal.progress_bar("views") as progress:
        report = run_scan(
            inputs, output, settings, views, refine_focus, overwrite, client, progress, preview
        )
    terminal.say(f"Wrote {output}.", error=False)
    if preview is not None:
        pictures.draw_scan(preview, output)
    return 1 if report.failed else 0


@app.command(sort_key=3)
def focus(
    inputs: list[str],
    *,
    preview: Preview = None,
    view: View = None,
    config: Config = None,
    set_up: SetUpFlags = SetUp(),
    retrieval: RetrievalFlags = Retrieval(),
    preparation: PreparationFlags = Preparation(),
) -> None:
    """Refine the Fresnel numbers from the data, from a guess up to 20 % off.

    Args:
        inputs: One view as for `retrieve`, or a scan, of which the first view is taken.
    """
    from .single import run_focus

    run_focus(inputs, Settings(set_up, preparation, retrieval), view, preview)


@app.command(sort_key=4)
def tomo(
    input: str,
    *,
    output: Output,
    preview: Preview = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    config: Config = None,
    slicing: SlicingFlags = Slicing(),
    rotation: RotationFlags = Rotation(),
) -> None:
    """Reconstruct slices from a retrieved scan. The same command resumes.

    Args:
        input: The output of `scan`, or any stack of projections.
        output: An HDF5 file (.h5, .nx), a .tif stack, or a folder for TIFFs.
    """
    from .._scan.running import connected
    from .._tomo.slicing import run_tomo
    from . import pictures

    pictures.check_name(preview, output)
    with connected(scheduler) as client, terminal.progress_bar("slices") as progress:
        run_tomo(input, output, slicing, rotation, overwrite, client, progress, preview)
    terminal.say(f"Wrote {output}.", error=False)
    if preview is not None:
        pictures.draw_volume(preview, output)


@app.command(sort_key=5)
def info(inputs: list[str], *, config: Config = None, rotation: RotationFlags = Rotation()) -> None:
    """Say what a file holds, as the other commands will read it.

    Args:
        inputs: Files, FILE::NAME, folders or patterns.
    """
    from .info import describe

    for spec in inputs:
        for line in describe(spec, rotation):
            terminal.say(line, error=False)
