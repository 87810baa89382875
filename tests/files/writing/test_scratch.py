"""A killed run's hidden folder gives up its images and goes; no other folder is touched."""

import os
import subprocess
import sys

from gadgets.files.reading.images import open_images
from gadgets.files.writing.outputs import open_output

WRITER = """
import sys, numpy
from gadgets.files.writing.outputs import open_output
from gadgets.mrd.messages import IMAGE_HEADER, Image
with open_output(sys.argv[1]) as output:
    output.write(Image(numpy.zeros(1, IMAGE_HEADER)[0], numpy.ones((1, 1, 2, 3), "f4")))
    print(flush=True)
    input()
"""


def another_run(folder):
    warnings = []
    with open_output(str(folder / "other.h5"), warn=warnings.append):
        pass
    return warnings, sorted(path.name[:7] for path in folder.iterdir())


def test_the_next_run_brings_out_the_images_of_a_killed_one(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "out.nii.gz"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert another_run(tmp_path) == ([], [".csmri-"])
        writer.kill()
    (warning,), names = another_run(tmp_path)
    assert names == ["out.par"]
    assert "out.partial.stream" in warning
    with open_images(str(tmp_path / "out.partial.stream")) as stored:
        assert [image.data.sum() for image in stored.images] == [6]


def test_a_folder_without_a_lock_gets_a_day_and_a_users_own_is_left(tmp_path):
    files = [tmp_path / ".csmri-abcd1234/spool", tmp_path / ".csmri-settings/mine"]
    for path in files:
        path.parent.mkdir()
        path.write_bytes(b"\x04\x00")
    assert another_run(tmp_path) == ([], [".csmri-", ".csmri-"])
    for path in files:
        os.utime(path, (0, 0))
    assert another_run(tmp_path)[1] == [".csmri-", "images."]
    assert files[1].exists()
