"""The forms in which scans arrive, by name. Each should give its truth, a warning or a refusal."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.stream.properties import suggest
from gadgets.tools.simulate import cine, curved, damage, edits, faults
from gadgets.tools.simulate.edits import (
    ROW,
    Edit,
    clear_flags,
    renumber,
    rewrite_header,
    sort_lines,
)
from gadgets.tools.simulate.scan import Scan, plain_scan
from gadgets.tools.simulate.scanner import Scanner
from gadgets.tools.simulate.settings import Protocol, Settings

_FIRST_AND_LAST = flags.FIRST_IN_SLICE | flags.LAST_IN_SLICE
_CALIBRATION = flags.CALIBRATION | flags.CALIBRATION_AND_IMAGING
_MULTIBAND = (
    b"<multiband><spacing><dZ>20</dZ></spacing><deltaKz>0</deltaKz>"
    b"<multiband_factor>2</multiband_factor><calibration>separable2D</calibration>"
    b"<calibration_encoding>0</calibration_encoding></multiband>"
)
# A form asks for at least so many of these; the user may ask for more.
_AT_LEAST = ("slices", "phases", "repetitions", "partitions", "fold")


@dataclass(frozen=True)
class Form:
    """A way of writing a scan.

    Attributes:
        protocol: the `Protocol` fields that it sets.
        resize: the image size (y, x) that it makes of the one asked for.
        refusal: for a scan that must be refused, a word that the error has to hold.
        warning: for a scan that must be warned of, words that a warning has to hold.
        spoiled: the warning is needed because an image is not that of the ground truth.
        cure: the chain's settings under which a spoiled scan gives its truth, with no warning.
    """

    description: str
    edits: tuple[Edit, ...] = ()
    protocol: dict[str, Any] = field(default_factory=dict)
    resize: Callable[[int, int], tuple[int, int]] = field(default=lambda y, x: (y, x))
    refusal: str | None = None
    scanner: type[Scanner] = Scanner
    warning: str | None = None
    spoiled: bool = False
    cure: dict[str, object] = field(default_factory=dict)


def _form(description: str, *changes: Edit, **protocol: Any) -> Form:
    return Form(description, changes, protocol)


def _separate(description: str, *changes: Edit, **protocol: Any) -> Form:
    return _form(description, *changes, mask="regular", calibration_mode="separate", **protocol)


def _curved(trajectory: str, description: str, *changes: Edit, **protocol: Any) -> Form:
    form = _form(description, *changes, trajectory=trajectory, **protocol)
    return replace(form, scanner=curved.CurvedScanner)


def _beating(scanner: type[Scanner], description: str, *changes: Edit, **protocol: Any) -> Form:
    frames = {} if "repetitions" in protocol else {"phases": 12}
    return replace(_form(description, *changes, **frames, **protocol), scanner=scanner)


def _warned(warning: str, form: Form, *, spoiled: bool = False, **cure: object) -> Form:
    settings = {f"AcquisitionBuffer.{name}": value for name, value in cure.items()}
    return replace(form, warning=warning, spoiled=spoiled, cure=settings)


def _refused(trajectory: str) -> Form:
    description = f"a header that names the trajectory {trajectory}, to be refused"
    return Form(description, protocol={"trajectory": trajectory}, refusal=trajectory)


FORMS: dict[str, Form] = {
    "plain": _form("ascending lines, embedded calibration, twofold readout oversampling"),
    # Order and counters
    "interleaved_slices": _form(
        "slices take turns line by line, numbered out of spatial order",
        renumber("slice", lambda value, count: value // 2 + value % 2 * ((count + 1) // 2)),
        sort_lines("repetition", ROW, "slice"),
        slices=3,
    ),
    "shuffled": _form("lines in any order, with their flags left on", edits.shuffle, slices=2),
    "segments": _form("four segments", sort_lines("repetition", "segment"), segments=4),
    "averages": _form("three averages, each with first and last flags", averages=3),
    "unequal_averages": _form(
        "a second average of the centre only", edits.thin_second_average, averages=2
    ),
    "contrasts": _form("two echoes a line", sort_lines("repetition", "slice", ROW), contrasts=2),
    "phases": _form("two cardiac phases", phases=2),
    "repetitions": _form("three repetitions", repetitions=3),
    "sets": _form("two sets", sets=2),
    "offset_counters": _form(
        "slices and repetitions that start above 0 and skip",
        renumber("slice", lambda value, count: 3 + 2 * value),
        renumber("repetition", lambda value, count: 5 + value),
        slices=2,
    ),
    "no_flags": _form("no first or last flags", clear_flags(_FIRST_AND_LAST), slices=2),
    "encoding_spaces": _form("two encoding spaces of different sizes", second_space=True),
    # Images that the counters do not tell apart
    "user_counter": _form(
        "two images that differ only in idx.user[0]", faults.hide_counter("set", user=0), sets=2
    ),
    "user_counter_interleaved": _form(
        "the same, taking turns line by line",
        sort_lines("repetition", "slice", ROW),
        faults.hide_counter("set", user=0),
        sets=2,
    ),
    "two_positions": _form(
        "two slices under one slice counter", faults.hide_counter("slice"), slices=2
    ),
    "user_shots": _form("idx.user[0] numbers the shots of one image", faults.number_shots),
    "followed_slice": _form("the slice follows the breathing", faults.follow_breathing),
    "blended_averages": _warned(
        "blends",
        _form("two different images counted as averages", faults.sets_as_averages, sets=2),
        spoiled=True,
    ),
    # Lost data
    "incomplete_phase": _warned(
        "incomplete",
        _form(
            "the last cardiac phase has 5 of 17 segments, and no centre",
            faults.cut_last_phase,
            phases=3,
        ),
        spoiled=True,
    ),
    "lost_rows": _warned(
        "missing",
        _form("a block of rows is lost", faults.lose_rows, mask="regular", acceleration=1),
        spoiled=True,
    ),
    "missing_slice": _warned(
        "never came", _form("the last slice never comes", faults.lose_last_slice, slices=3)
    ),
    "missing_noise_scan": _warned(
        "noise scan",
        _form("the header names a noise scan that never comes", faults.lose_noise_scan),
    ),
    # Damaged samples
    "spike": _warned(
        "spike", _form("one spike of 0.3 of the peak, near the centre", damage.add_spike)
    ),
    "spikes": _warned(
        "spikes", _form("five spikes in one channel", damage.add_spikes_to_one_channel)
    ),
    "turned_line": _warned(
        "disagree", _form("a central line has a wrong gain and phase", damage.turn_line)
    ),
    "interference": _warned(
        "disagree", _form("a radio tone during one line", damage.add_interference)
    ),
    "motion": _warned(
        "motion", _form("the object moves during the scan", damage.move), spoiled=True
    ),
    # Vendors
    "siemens": _form("k-space runs the other way, as on Siemens scanners", siemens=True),
    "siemens_volume": _form("the same in 3D", siemens=True, partitions=12),
    "alternating_sign": _warned(
        "sign",
        _form("odd rows have their sign flipped, as on some GE scanners", faults.negate_odd_rows),
        spoiled=True,
        negate_odd_rows=True,
    ),
    "pulseq_2d": _form(
        "an encoded z of 2 with one partition, as Pulseq conversions have",
        rewrite_header(rb"(?s)(<encodedSpace>.*?<z>)1<", rb"\g<1>2<"),
    ),
    # Calibration
    "separate_reference": _separate("a reference of another size and contrast before the data"),
    "reference_last": _separate("a separate reference after the data", edits.calibrate_last),
    "reference_once": _separate(
        "one separate reference for all repetitions", reference_once=True, repetitions=2
    ),
    "reference_space": _separate("a separate reference in encoding space 1", reference_space=1),
    "embedded_once": _form(
        "calibration lines in the first repetition only",
        mask="regular",
        reference_once=True,
        repetitions=2,
    ),
    "interleaved_calibration": _form(
        "no calibration lines; the pattern shifts from frame to frame",
        mask="regular",
        acceleration=2,
        calibration_mode="interleaved",
        repetitions=2,
    ),
    "unflagged_calibration": _form("calibration lines without flags", clear_flags(_CALIBRATION)),
    "calibration_8": _form("8 calibration lines", calibration=8),
    "calibration_13": _form("13 calibration lines", calibration=13),
    "calibration_24": _form("24 calibration lines", calibration=24),
    "channels_128": Form(
        "128 channels on a small matrix",
        protocol={"coils": 128},
        resize=lambda y, x: (min(y, 48), min(x, 48)),
    ),
    # Readout
    "asymmetric_echo": _form("the first eighth of the readout is left out", edits.cut_echo),
    "discarded_samples": _form("samples to discard at both ends", edits.add_discards),
    "reversed_lines": _warned(
        "phase correction", _form("odd rows are read backwards", edits.reverse_odd_rows)
    ),
    "unset_centre": _form("center_sample is left at 0", edits.unset_centre),
    "oversampling_1": _form("no readout oversampling", oversampling=(1, 1, 1)),
    "oversampling_1.5": _form("readout oversampling by 1.5", oversampling=(1, 1, 1.5)),
    "oversampling_6": _form("readout oversampling by 6", oversampling=(1, 1, 6)),
    "noise_dwell": _form(
        "noise lines of another length and dwell time", noise_samples=100, noise_dwell_us=20.0
    ),
    "dead_channel": _warned("dead", _form("one channel holds only zeros", dead_channel=True)),
    "zeroed_lines": _form("skipped rows come as lines of zeros", edits.fill_with_zeros),
    "zeroed_samples": _form("a Gaussian mask of single samples", mask="gaussian"),
    # Grid
    "partial_fourier": _form("7/8 partial Fourier", partial_fourier=0.875),
    "phase_oversampling": _form("25 % phase oversampling", oversampling=(1, 1.25, 2)),
    "phase_resolution": _form("75 % phase resolution", phase_resolution=0.75),
    "rectangular": Form("more columns than rows", resize=lambda y, x: (y, x * 4 // 3)),
    "odd_matrix": Form("odd sizes both ways", resize=lambda y, x: ((y - 1) | 1, (x + 2) | 1)),
    "no_limits": _form("a header without encoding limits", edits.drop_limits, slices=2),
    "off_centre_limits": _form(
        "rows numbered from 7", renumber(ROW, lambda value, count: value + 7)
    ),
    "oblique": _form("double-oblique slices away from the isocentre", oblique=True, slices=3),
    "folded": _form("an object taller than the field of view", fold=0.35),
    "brighter_slice": _form("a second slice five times as bright", slices=2, slice_gain=5.0),
    "volume": _form("3D", partitions=12),
    "slice_oversampling": _form(
        "3D with 25 % slice oversampling", partitions=12, oversampling=(1.25, 1, 2)
    ),
    # Lines that are no image data
    "service_lines": _form(
        "navigator, phase correction, dummy, feedback and phase stabilisation lines",
        edits.add_junk(
            flags.NAVIGATION,
            flags.PHASE_CORRECTION,
            flags.DUMMY,
            flags.HP_FEEDBACK,
            flags.RT_FEEDBACK,
            flags.PHASE_STABILISATION,
        ),
    ),
    "surface_coil_lines": _warned(
        "flag 29",
        _form("surface-coil correction lines", edits.add_junk(flags.SURFACE_COIL_CORRECTION)),
    ),
    # Headers and files
    "unknown_elements": _form(
        "header elements that the schema lacks",
        rewrite_header(b"<trajectory>", b"<vendorData><x>7</x></vendorData><trajectory>"),
    ),
    "no_patient_position": _form(
        "no patientPosition", rewrite_header(b"<patientPosition>.*</patientPosition>", b"")
    ),
    "decimal_integers": _form("integers written as 64.0", rewrite_header(rb">(\d+)<", rb">\1.0<")),
    "trailing_nul": _form("a NUL after the header", rewrite_header(rb">\Z", b">\0")),
    "byte_order_mark": _form(
        "a byte-order mark before the header", rewrite_header(rb"\A", b"\xef\xbb\xbf")
    ),
    "latin_1": _form("undeclared Latin-1 text", rewrite_header(b"Phantom", b"Fant\xf4me")),
    "windows_1252": _form("undeclared Windows-1252 text", rewrite_header(b"Phantom", b"\x8aimon")),
    "decimal_commas": _form(
        "numbers written as 80,0 mm and 2 ms",
        rewrite_header(rb"(<[xyz]>\d+)\.(\d+)<", rb"\1,\g<2>0000 mm<"),
        rewrite_header(rb"</TE>", b" ms</TE>"),
    ),
    "zero_recon_size": _warned(
        "reconSpace/matrixSize/x",
        _form(
            "a recon matrix of width 0", rewrite_header(rb"(?s)(<reconSpace>.*?<x>)\d+", rb"\g<1>0")
        ),
    ),
    "no_namespace": _form("a header without its namespace", rewrite_header(b' xmlns=".*?"', b"")),
    "other_group": _form("an HDF5 group not named dataset", edits.other_group),
    "epi": _refused("epi"),
    "multiband": Form(
        "a header that names simultaneous slices, to be refused",
        (rewrite_header(b"</parallelImaging>", _MULTIBAND + b"</parallelImaging>"),),
        {"mask": "regular"},
        refusal="multiband",
    ),
    # A beating heart
    "cine": _beating(cine.MovingScanner, "12 cardiac phases; the mask moves from each to the next"),
    "cine_random": _beating(
        cine.MovingScanner, "other random rows in each phase", mask="cartesian"
    ),
    "cine_same_rows": _beating(cine.BeatingScanner, "the same rows and centre in every phase"),
    "cine_segmented": _beating(
        cine.MovingScanner,
        "two slices, each over four heartbeats",
        sort_lines("repetition", "slice", "segment", "phase"),
        segments=4,
        slices=2,
    ),
    "cine_short_beats": _warned(
        "incomplete",
        _beating(
            cine.MovingScanner,
            "two of four heartbeats end before the last phase",
            edits.all_lines(cine.shorten_beats),
            sort_lines("repetition", "slice", "segment", "phase"),
            segments=4,
        ),
    ),
    "cine_radial": _beating(cine.TurningScanner, "golden-angle phases", trajectory="goldenangle"),
    "cine_spiral": _beating(
        cine.TurningScanner, "interleaves that turn", trajectory="spiral", oversampling=(1, 1, 1)
    ),
    "real_time": _beating(cine.MovingScanner, "a heartbeat in 12 repetitions", repetitions=12),
    "real_time_radial": _beating(
        cine.TurningScanner, "three frames on spokes", trajectory="goldenangle", repetitions=3
    ),
    # Off the grid
    "radial": _curved("radial", "evenly spaced spokes, as ±0.5 of the matrix"),
    "golden_angle": _curved(
        "goldenangle",
        "spokes in cycles a field of view, two frames",
        curved.in_cycles,
        repetitions=2,
    ),
    "spiral": _curved(
        "spiral", "interleaves with density weights", curved.with_density, oversampling=(1, 1, 1)
    ),
    "radial_radians": _curved("radial", "spokes as ±π", curved.in_radians),
    "radial_no_trajectory": _curved(
        "radial", "spokes without a trajectory", curved.without_trajectory
    ),
    "golden_angle_no_trajectory": _curved(
        "goldenangle",
        "spokes without a trajectory, two frames",
        curved.without_trajectory,
        repetitions=2,
    ),
    "radial_delays": replace(
        _curved("goldenangle", "spokes with gradient delays"), scanner=curved.DelayedScanner
    ),
    "radial_overhang": _curved("goldenangle", "an object taller than the field of view", fold=0.5),
    "stack_of_stars": _curved("goldenangle", "spokes in 4 partitions", partitions=4),
    "stack_of_spirals": _curved(
        "spiral", "interleaves in 4 partitions", partitions=4, oversampling=(1, 1, 1)
    ),
    "spiral_no_trajectory": replace(
        _curved(
            "spiral", "a spiral without a trajectory, to be refused", curved.without_trajectory
        ),
        refusal="trajectory",
    ),
    "radial_3d": replace(
        _curved("radial", "spokes that leave the plane, to be refused", curved.out_of_plane),
        refusal="3D",
    ),
}


def simulate(form: str = "plain", settings: Settings | None = None) -> Scan:
    """A scan of the given form. What the form sets wins over `settings`."""
    if form not in FORMS:
        raise InputError(f"there is no form {form!r}; {suggest(form, FORMS)}")
    chosen, asked = FORMS[form], Protocol(**asdict(settings or Settings()))
    fixed = {
        name: max(value, getattr(asked, name)) if name in _AT_LEAST else value
        for name, value in chosen.protocol.items()
    }
    protocol = replace(asked, **fixed)
    if protocol.dead_channel and protocol.coils < 2:
        raise InputError("a dead channel leaves nothing of one coil; give at least two")
    scan = plain_scan(protocol, chosen.resize, chosen.scanner)
    for edit in chosen.edits:
        scan = edit(scan)
    return scan
