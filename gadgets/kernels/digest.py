"""Names the compiled libraries. The build runs this file too, so it imports nothing of ours."""

import hashlib
from pathlib import Path

#: The compiler's flags for each library, by torch's name for the processors that can run it.
INSTRUCTIONS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}


def library_name(instructions: str) -> str:
    """The name has a digest of the source, so that no build of an older source is ever loaded."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).with_name("source").glob("*.?pp")):
        digest.update(path.read_bytes())
    return f"{instructions}_{digest.hexdigest()[:12]}"
