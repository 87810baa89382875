"""What frames that are solved together need, beyond what they would need one by one."""

from gadgets.stages.temporal.properties import window_length

_SAMPLE_BYTES = 8
#: Copies of a series with all coils and with the virtual ones, in the gadgets and their queues.
_WHOLE_UNDER_WAY, _COMPRESSED_UNDER_WAY = 3, 4
#: The solver's copies of a frame's virtual coils, and its and the network's bytes for each pixel.
_SOLVING_COPIES, _PIXEL_BYTES = 3, 700


def series_bytes(
    counter: str, frames: int | None, images: int, pixels: int, coils: int, virtual: int, cores: int
) -> int:
    """For `images` in series of `frames`, which is None if the header does not say."""
    whole, compressed = (_SAMPLE_BYTES * count * pixels for count in (coils, virtual))
    window = window_length(counter, whole)
    if counter == "repetition":  # A stream of spokes may become any number of frames.
        frames = frames if frames and frames > 1 else 2 * window
        images = max(images, frames)
    if not frames or frames < 2:
        return 0
    length = min(frames, window)
    count = -(-images // length)
    # A series in windows keeps the latest one of each slice.
    kept = images // frames * (frames > length)
    held = (kept + min(count, _WHOLE_UNDER_WAY)) * whole
    held += min(count, _COMPRESSED_UNDER_WAY + cores) * compressed
    solving = min(count, cores) * (_SOLVING_COPIES * compressed + _PIXEL_BYTES * pixels)
    return length * (held + solving)
