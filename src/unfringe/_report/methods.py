"""A paragraph of methods for a paper, from the records of a scan and of its slices."""

import numpy as np

from .._physics.units import length_text
from .._records.values import Acquisition, ScanRecord, VolumeRecord

HUHN = "S. Huhn, L. M. Lohse, J. Lucht and T. Salditt, Opt. Express 30, 32871 (2022)."
METHODS = {
    "nltikh": ("the nonlinear Tikhonov method", HUHN),
    "ctf": ("the contrast transfer function", HUHN),
    "paganin": ("Paganin's method", "D. Paganin et al., J. Microsc. 206, 33 (2002)."),
    "ict": (
        "the intensity contrast transfer function",
        "T. Faragó et al., Opt. Lett. 49, 5159 (2024).",
    ),
    "ap": (
        "alternating projections",
        "J. Hagemann, M. Töpperwien and T. Salditt, Appl. Phys. Lett. 113, 041109 (2018).",
    ),
    "raar": (
        "relaxed averaged alternating reflections",
        "D. R. Luke, Inverse Probl. 21, 37 (2005).",
    ),
}
BARNETT = "A. H. Barnett, J. Magland and L. af Klinteberg, SIAM J. Sci. Comput. 41, C479 (2019)."
FELDKAMP = "L. A. Feldkamp, L. C. Davis and J. W. Kress, J. Opt. Soc. Am. A 1, 612 (1984)."
RUDIN = "L. I. Rudin, S. Osher and E. Fatemi, Physica D 60, 259 (1992)."
VAN_HEEL = "M. van Heel and M. Schatz, J. Struct. Biol. 151, 250 (2005)."


def methods_of(
    scan: ScanRecord | None, slices: VolumeRecord | None, resolution: str
) -> tuple[str, list[str]]:
    """The text, and the references that its numbers stand for."""
    references: list[str] = []

    def cite(reference: str) -> str:
        references.append(reference)
        return f"[{len(references)}]"

    sentences = [
        f"The data were processed with Unfringe {x.version}." for x in (slices, scan) if x
    ][:1]
    if scan:
        sentences += _of_acquisition(scan.acquisition) if scan.acquisition else []
        sentences += _of_scan(scan, cite(METHODS[scan.method][1]))
    if slices:
        settings, voxel = slices.settings, slices.pixel
        if slices.shifts.any():
            sentences.append("The views were aligned to each other.")
        if settings.get("rings"):
            sentences.append("Stripes were removed from the sinograms.")
        sentences.append(
            f"Slices were reconstructed from {len(slices.views)} views by filtered "
            f"back-projection with a {settings.get('filter', 'shepp-logan').title()} filter and "
            + (
                f"the cone beam's weights {cite(FELDKAMP)}"
                if slices.plan.cone
                else f"gridding in the Fourier plane {cite(BARNETT)}"
            )
            + (f", on voxels of {length_text(voxel)}." if voxel else ".")
        )
        if settings.get("inclusion") and "wrong inclusion" not in slices.plan.reasons:
            sentences.append("The halos of a second material were segmented and subtracted.")
        if weight := slices.denoise:
            sentences.append(
                f"The volume was regularized in three dimensions by total variation {cite(RUDIN)} "
                f"with a weight of {weight:g}, blended with a Wiener filter."
            )
        if (fit := slices.joint) and fit.is_better:
            sentences.append(
                f"From that start, the volume was fitted to the holograms of "
                f"{len(slices.views) - len(fit.left_out)} views in {len(fit.by_pass)} passes, "
                f"through a nonlinear model with the pixels' gains and a Gaussian blur of "
                f"{fit.blur:.2g} voxels, under smoothed total variation with a weight of "
                f"{fit.weight:g}."
            )
        if slices.quantity == "electron density":
            sentences.append("δ was converted to the electron density 2πδ/(rₑλ²).")
    if resolution:
        sentences.append(
            "The Fourier shell correlation of the plain slices from the odd and the even views "
            f"gave a half-period resolution of {resolution} by the half-bit criterion "
            f"{cite(VAN_HEEL)}."
        )
    return " ".join(sentences), references


def _of_acquisition(known: Acquisition) -> list[str]:
    def lengths(name: str) -> str:
        return ", ".join(dict.fromkeys(map(length_text, known.lengths[name])))

    sentences, flats, darks = [], known.flats[0], known.darks[0]
    if "distance" in known.lengths:
        sentences.append(
            f"Holograms were recorded in a parallel beam at {lengths('distance')} behind the "
            f"sample, on pixels of {lengths('pixel_size')}."
        )
    elif known.lengths:
        zooms = np.divide(known.lengths["source_to_detector"], known.lengths["source_to_sample"])
        sentences.append(
            f"Holograms were recorded in a cone beam, with the sample at "
            f"{lengths('source_to_sample')} and the detector at {lengths('source_to_detector')} "
            f"from the source. That gave a magnification of {numbers_text(zooms)} onto pixels of "
            f"{lengths('pixel_size')}."
        )
    if flats:
        series = f" in {len(flats)} series, interpolated over the scan," if len(flats) > 1 else ""
        sentences.append(f"They were corrected with {sum(flats)} flats{series} and {darks} darks.")
    else:
        sentences.append("No flats were used.")
    if known.is_registered:
        sentences.append(
            f"The {len(known.flats)} distances of each view were registered by cross-correlation, "
            "at the first one's magnification."
        )
    if known.is_refocused:
        sentences.append("The focus was refined from the holograms, and is the one stated here.")
    else:
        sentences.append("The focus was taken as recorded or given, and was not refined.")
    return sentences


def _of_scan(scan: ScanRecord, citation: str) -> list[str]:
    geometry, settings, ratio = scan.geometry, scan.settings, scan.beta_delta
    energy = f" at {geometry['energy']:.4g} keV" if "energy" in geometry else ""
    parts = ["a free absorption" if ratio is None else f"β/δ = {numbers_text(ratio)}"]
    for name, words in ("phase_min", "at least"), ("phase_max", "at most"):
        parts += [f"a phase of {words} {settings[name]} rad"] if name in settings else []
    parts += ["a support"] if "support" in settings else []
    parts += [f"a detector blur of {settings['blur']} pixels"] if settings.get("blur") else []
    sentences = [
        f"The phase was retrieved from holograms{energy} with the Fresnel number(s) "
        f"{numbers_text(scan.fresnel_numbers)} by {METHODS[scan.method][0]} {citation}, "
        f"assuming {' and '.join(parts)}."
    ]
    if any(scan.alpha[0]) and scan.method not in ("ap", "raar"):  # for their start alone
        tv = f", and that of total variation {scan.tv:g}" if scan.tv else ""
        levels = ", ".join(f"{level:g}" for level in scan.alpha[0])
        sentences.append(f"The weights of the regularization were α = ({levels}){tv}.")
    if count := sum(row.fallback for row in scan.frames):
        sentences.append(f"{count} view(s) needed {METHODS['nltikh'][0]} instead.")
    if scan.displaced is not None:
        sentences.insert(0, "The sample's recorded displacement was refined by registration.")
    if "distortion" in settings:
        sentences.insert(0, "The detector's distortion was corrected.")
    if scan.fixed_pattern:
        sentences.insert(
            0, "The detector's fixed pattern was estimated from the views and divided out."
        )
    if scan.probe:
        sentences.append("The structured beam was modelled as a probe.")
    return sentences


def numbers_text(values: object) -> str:
    return ", ".join(dict.fromkeys(f"{value:.4g}" for value in np.array(values, float).ravel()))
