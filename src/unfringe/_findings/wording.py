"""The text of every warning, by its code. Records store the codes, so a code keeps its meaning."""

_LIST_ANGLES = "give the angles of the others as a list."
_CHECK_THE_MODEL = (
    "Check the Fresnel numbers (`unfringe.focus`), `beta_delta` and the flat field. "
    "For a thick object with steep edges, try `solver='thorough'`."
)
_LEVEL = "If both sides are empty, add `level=True`; to accept the views, `level=False`."
_MATERIAL = (
    "They would be sharpest with about `beta_delta={best:.2g}` in the scan, not {used:.2g}. "
    "Check the material and the distance."
)
_AS_THEY_ARE = "so the slices are left as they are. Check that material and its density."

OF_FILES = {
    "files-missing": "{count} file(s) of the series are missing: {names}. Their views count as "
    "failed, so that the others keep their angles.",
    "further-parts": "{file} goes on in {second}. For all parts, give '{stem}*'.",
    # The reader of a series puts its folder's name before these.
    "part-missing": "{first} has no part {absent}. If its views are lost, " + _LIST_ANGLES,
    "numbering.strays": "{names} lie(s) far outside the numbering, and is left out.",
    "numbering.jumps": "the numbering jumps {jumps}. If views are missing there, " + _LIST_ANGLES,
    "numbering.late": "the numbering starts at {at}. If views are missing there, " + _LIST_ANGLES,
    "numbering.repeats": "the numbering starts {times} times, and all files were taken in the "
    "order of their names. If there are several scans, pick one with a quoted pattern.",
    "series.several": "there are {count} series, which were all taken as projections: {series}. "
    "Pick one with a quoted pattern, and name others with `flat` and `dark`.",
    "series.strays": "{count} file(s) are not of the series {main}, and are left out: {names}. If "
    "they are flats or darks, name them with `flat` or `dark`.",
}

OF_SETTINGS = {
    "open-range": "`angles` leaves out its end, so the last of {count} views is put at "
    "{last:.5g}°. That count suggests {steps} steps of {step:.4g}°. If the last view is at "
    "{stop:g}°, give `angles='{start:g}:{stop:g}deg:closed'`.",
    "inverted-ratio": "`beta_delta` is {ratio:g}, which looks like δ/β. This option is β/δ: did "
    "you mean {inverse:.3g}? `material` looks it up.",
    "narrow": "The holograms are only {side} pixel(s) across, so a thick object may lose most of "
    "its phase. Keep at least {least}, or give `alpha`.",
    "ill-posed": "Phase and absorption from one distance with no support is ill-posed. Add a "
    "distance, or give a `support` or `beta_delta`.",
}

OF_PREPARATION = {
    "references-left-out": "{count} of {total} {what} are {fault}, and left out: {names}.",
    "no-flat": "The holograms are raw counts with no flat, so each was divided by its background "
    "level. Flats (`flat`) give a better image.",
    "bad-pixels": "{count} dead, hot, saturated or non-finite pixel(s) in a view were given "
    "weight 0.",
    "beam.in-fringes": "The beam's level was read between the sample's edge and the border, where "
    "there are fringes, and may be off by {error:.0%}. `decay=False` leaves it as it is.",
    "beam.assumed": "No view shows empty beam, and the views differ from the flat. That was taken "
    "for a change of the beam, since no absorption was given. If the sample absorbs, give its "
    "`material`; if it does not, `decay=True` settles it.",
    "beam.ambiguous": "The views show too little empty beam, and {doubt}. That was not corrected, "
    "so the phase may be far off. If the beam has changed, add `decay=True`; if it is the sample, "
    "`decay=False`.",
    "beam.changed": "{views} doubtful: the beam differs from the other views', and no empty beam "
    "shows by how much. If the borders are empty, `decay=True` corrects it.",
    "absorbs": "The sample absorbs {share:.0%} of the light, but β/δ is 0, which distorts its "
    "phase. Give its `material` or `beta_delta`.",
    "no-pattern": "The views show no fixed pattern, so `refine_flat` changes nothing. It needs "
    "{views} views of {side}×{side} pixels, of a sample that turns.",
    "not-registered": "{views} doubtful: the distances could not be registered, since one is off "
    "by over a third of the image or matches in several places. Check that the inputs show the "
    "same views, or move them onto each other first and give `align=False`.",
    "displacement.scale": "The sample moves {factor:.3g} times as far as the recorded translations "
    "would have it. They are ignored. Check their unit and the pixel size, or give `shifts`.",
    "displacement.unseen": "The views do not show the displacement of {name}, so that is ignored, "
    "and the slices may be smeared. Check that it belongs to these inputs, in this order. A single "
    "distance also needs views that are a few degrees apart at most.",
}

OF_RETRIEVAL = {
    "raw-counts": "The holograms look like raw counts, so they were divided by their background "
    "level ({level:.5g}). A flat-field correction gives a better image.",
    "not-finite": "{count} NaN or Inf pixel(s) were given weight 0.",
    "unconverged.limit": "The retrieval did not converge within `max_iter={limit}`. Raise "
    "`max_iter`, or loosen `tol`.",
    "unconverged.stalled": "The retrieval did not converge: its line search found no lower value. "
    "Check the holograms, or try `dtype='float64'`.",
    "support.none": "`support='auto'` found no empty background around an object, so none was "
    "used.",
    "support.cuts": "The image is doubtful: the support that was found raises the misfit, so it "
    "has cut faint parts off the object. Leave out `support`, or give your own.",
    "misfit": "The image is doubtful: the misfit left ({misfit:.3f} RMS) is far above the noise. "
    + _CHECK_THE_MODEL,
    "no-focus": "The focus{which} was not found: {why}",
    "out-of-focus": "The views are out of focus: their fringes{which} fit {scale:.2f} times the "
    "Fresnel number that is used. Check the geometry, and add `refine_focus=True`.",
    "probe-unused": "The probe explains {which} no better than dividing by the flat does, so they "
    "are divided. The beam is smooth or unsteady, or the flat's pattern is the detector's own.",
    "views.failed": "{views} failed, and are marked. Mend their frames and run the scan again.",
    "views.unconverged": "{views} did not converge. Raise `max_iter`, or loosen `tol`.",
    "views.out-of-focus": "{views} are out of focus. Check the geometry.",
    "views.cut": "{views} are doubtful: the support that was found has cut the object.",
    "views.misfit": "{views} are doubtful: their misfit is far above the noise. "
    + _CHECK_THE_MODEL,
}

OF_RUNS = {
    "no-lock": "The file system cannot lock {output}. Take care to start no second run on it.",
    "no-processes": "Worker processes cannot start ({cause}). Threads do the work, more slowly.",
    "begun-again": "{output} was begun by Unfringe {theirs}, whose frames may differ from those "
    "of {ours}. It is begun again.",
    "samples.unused": "No sample is named {names}, so those settings were not used. Check the "
    "names against the index.",
    "follow.blocked": "The views cannot be used yet. {obstacle}",
    "follow.short": "Only {count} of {expected} views are there, and {silence} If more come, the "
    "same command goes on with them.",
    "follow.long": "There are {count} views, but `angles` lists only these {listed}.",
    "follow.unreadable": "{count} view(s) are kept, though their frames are unreadable now.",
    "follow.bad-flats": "The newest flats cannot be used, so the first ones are. {cause}",
    "follow.later-flats": "Each view was corrected with the darks and flats that came before it. "
    "Later ones may give a better image. For those, add `overwrite=True` and leave out `follow`.",
    "follow.no-pattern": "A followed scan goes without `refine_flat`, which needs views from all "
    "angles.",
}

OF_VOLUMES = {
    "attenuation": "{what}, so its attenuation is reconstructed. For δ, run `unfringe.scan` first. "
    "`projections` settles what the views hold.",
    "view-left-out": "{views} left out. {cause}",
    "missing-rows": "Row(s) {rows} are mostly NaN, unlit or outside the views, so their slices are "
    "partly made up, and are marked. Leave them out with `slices`.",
    "marked": "The slices are marked as suspect: {reasons}.",
    "joint.left-out": "View(s) {views} never fitted the volume that the others give, and are left "
    "out of the joint fit. Check their angles, and whether the sample moved: `align=True`.",
    "axis-assumed": "The rotation axis was not found, so the middle column is taken. Try others, "
    "and take the one at which the arcs close.",
    "stitch.unmatched": "{upper} and {lower} match nowhere near their recorded places, and are "
    "joined as those have it. Look at the seam, and check that the scans overlap.",
    "stitch.gap": "By their records, {count} slice(s) between {upper} and {lower} were not "
    "scanned, and are left at 0. Add the scan that lies between them.",
    "stitch.record": "The parts do not lie where their translations put them, and are joined where "
    "they match. Check the order that is printed.",
    "stitch.differs": "Where they overlap, {upper} and {lower} differ in contrast by {share:.0%}. "
    "Check that they were retrieved alike, and that the sample has not changed.",
    "range-ruins": "Under `range=({low:.3g}, {high:.3g})`, most of the sample is clipped or is "
    "stored as air is. Check the range's exponents, or leave it out, and add `overwrite=True`.",
    "clipped": "{percent:.2g} % of the voxels lie beyond the range that was found, and are "
    "clipped. To keep their values, widen `range=({low:.3g}, {high:.3g})`.",
}

# Each of these marks all slices, with the words of its code up to the dot.
OF_SLICES = {
    "missing-angles.span": "The angles span only {span:.4g}°, which distorts the slices. Check "
    "them, and `angle_unit`.",
    "missing-angles.wedge": "The angles leave a gap of {wedge:.3g}°, which streaks the slices. "
    "Check `angles`.",
    "missing-angles.offset": "The axis is near a side, but the angles span only {span:.4g}°, so "
    "the slices are not widened. A sample that is wider than the field needs a full turn.",
    "closed-range": "The last view repeats the first, but the angles end a step earlier, which "
    "smears the slices' rim. Give a range with its end, as in `angles='{ends}deg:closed'`.",
    "sample-moved.record": "The recorded translations move the sample by {distance} during the "
    "scan. That smears the slices. Add `align=True`.",
    "sample-moved.drift": "The views do not show the direction of a recorded drift of "
    "{pixels:.3g} pixels, so that was left, and smears the slices. Try `align=True`.",
    "no-sample": "The views show no sample: nothing in them turns, or stands out of the noise. "
    "Check that it was in the beam, and that these are not the flats.",
    "rotation-stalled": "The rotation stalled: from about view {view} on, the views repeat each "
    "other, though their angles go on. Record the scan again, or give the other `views`, "
    "and the `axis`.",
    "sample-moved.jump": "The sample moved at view {view}, by about {pixels:.1f} pixels or "
    "more, which doubles its edges. Add `align=True`.",
    "sample-moved.ends": "The sample moved during the scan: the last views lie about {pixels:.1f} "
    "pixels from where the first ones put them. That smears the slices. Add `align=True`.",
    "sample-moved.sway": "The sample drifted from side to side, by {pixels:.1f} pixels RMS or "
    "more. That smears the slices. Add `align=True`.",
    "sample-changed.shape": "The sample changed its shape during the scan: the last views differ "
    "from what the first ones predict by {share:.0%} of its structure, and no shift explains that. "
    "Lower the dose, or let it settle first. If it is rigid, check `angles`.",
    "sample-changed.turns": "The sample changed between the scan's half turns, by {share:.0%} of "
    "its structure, and the slices blend them. Take one half turn at a time, with `views` or "
    "`views_per_volume`.",
    "views-disagree": "Around view {view}, the views differ from what the others predict by "
    "{share:.0%} of the sample's structure, and {times:.0f} times the noise. Look at those views, "
    "check their angles, and try `align=True`.",
    "views-not-aligned.jitter": "The views stray by about {pixels:.1f} pixels, which smears the "
    "slices. Add `align=True`.",
    "views-not-aligned.record": "Around view(s) {views} the sample lies up to {pixels:.0f} pixels "
    "from its recorded place. That was corrected only in part. Mend the record, and give it to "
    "the scan as `shifts`.",
    "views-not-aligned.wild": "The record puts view(s) {views} up to {pixels:.0f} pixels from the "
    "others, where they match none. Mend the record, and give it to the scan as `shifts`.",
    "sinograms": "These look like sinograms. Swap the stack's first two axes, to give projections.",
    "axis-not-vertical": "The axis does not seem vertical: {cause}. {advice}",
    "wrong-axis": "`axis` is {given:g}, but opposite views mirror each other about column "
    "{found:.2f}. A wrong axis draws arcs around every feature. Leave out `axis`. In a time "
    "series, add `align=True`.",
    "cone-beam.off": "The slices assume a parallel beam, but this cone smears their rim by "
    "{smear:.1f} voxels. Leave out `cone`, or use only the slices' middle.",
    "cone-beam.unseen": "The distances give a cone that would smear the slices' rim by {smear:.1f} "
    "voxels, but the views show no parallax, so the slices assume a parallel beam. Check the "
    "distances and the pixels' size.",
    "cone-beam.sense": "The views do not show which way the sample turns, so the slices assume a "
    "parallel beam, and this cone smears their rim by {smear:.1f} voxels. Try `cone='clockwise'` "
    "and `cone='anticlockwise'`, and keep the sharper slices.",
    "cone-beam.steep": "The cone's rays cross some slices at up to {angle:.1f}°. A circular orbit "
    "cannot give those exactly: flat layers are blurred, and values fall. Trust the slices {first} "
    "to {last}, or move the source away.",
    "cone-beam.aside": "The cone's rays cross all slices steeply, at up to {angle:.1f}°. A "
    "circular orbit cannot give them exactly: flat layers are blurred, and values fall. Use rows "
    "nearer to the detector's centre, or move the source away.",
    "cone-beam.fan": "In this cone beam, the slices' rim lacks {wedge:.0f}° of its angles, which "
    "streaks it. Turn the sample by {span:.0f}° or more.",
    "wrong-sign": "The object's values have the opposite sign to matter's, so the slices are "
    "negative. Matter has a negative phase: check the input's convention.",
    "offsets.unknown": "Neither side is empty, so the beam is unknown. Give `flat`. " + _LEVEL,
    "offsets.jump": "The offsets of view(s) {views} jump, and neither side is shown to be empty, "
    "so they were not levelled. " + _LEVEL,
    "suspect-views": "{count} of the {total} views that are used ({views}) are marked as doubtful "
    "or unconverged, so the slices may be wrong. The scan's record gives the reasons.",
    "wrong-material.overshoot": "The slices' edges overshoot, and δ is too low. " + _MATERIAL,
    "wrong-material.halos": f"The slices' edges have halos, and δ is too high. {_MATERIAL} If only "
    "some grains have halos, give their material as `inclusion`.",
    "wrong-inclusion.halo": "No grain has as strong a halo as `inclusion` would make, "
    + _AS_THEY_ARE,
    "wrong-inclusion.delta": "Without their halo, the grains have {ratio:.2g} times the δ of "
    "`inclusion`, " + _AS_THEY_ARE,
}

WORDING = OF_FILES | OF_SETTINGS | OF_PREPARATION | OF_RETRIEVAL | OF_RUNS | OF_VOLUMES | OF_SLICES
