"""The docs' Python examples run, their commands exist, and their links lead somewhere."""

import re
import shlex
import shutil
import socket
import threading
from pathlib import Path

import pytest
import typer.main

from gadgets import Pipeline, reconstruct_scan
from gadgets.cli.main import build_app

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    path
    for pattern in ("README.md", "docs/*.md", "weights/*.md", "examples/**/*.md")
    for path in ROOT.glob(pattern)
)
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
#: Where the docs' examples expect a host to publish.
PUBLISHED = "tcp://127.0.0.1:5555"


def blocks(page, language):
    """Each block of code, behind as many empty lines as make a traceback name the page's lines."""
    text = page.read_text("utf-8")
    for match in FENCE.finditer(text):
        if match[2] == language:
            code = re.sub(rf"(?m)^{match[1]}", "", match[3])
            yield "\n" * text.count("\n", 0, match.start(3)) + code


def commands(page):
    """The words after each `csmri` in the page's shell examples."""
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"(?m)(?:^|[|&;] *)csmri +(\w[^|&;\n]*)", text)
    return [shlex.split(line, comments=True) for line in lines]


def pages_with(language):
    found = [page for page in PAGES if any(blocks(page, language))]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"(?m)^#+ +(.+)$", prose(page))
    plain = (re.sub(r"\]\(.*?\)", "", heading.strip().lower()) for heading in headings)
    return {re.sub(r"[^\w\- ]", "", heading).replace(" ", "-") for heading in plain}


@pytest.fixture(scope="module")
def files(small_scan_file, tmp_path_factory):
    """A folder with `scan.h5` and `images.h5`, as the docs' first commands leave it."""
    folder = tmp_path_factory.mktemp("docs")
    reconstruct_scan(shutil.copy(small_scan_file(slices=2), folder / "scan.h5")).save(
        folder / "images.h5"
    )
    return folder


@pytest.fixture
def publishing(small_scan):
    """A free endpoint, on which scans are published until the test ends."""
    from gadgets.hosts.zeromq.publisher import Publisher

    with socket.create_server(("127.0.0.1", 0)) as free:
        endpoint = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    scan, ended = small_scan(), threading.Event()

    def publish(run):
        while not ended.wait(0.05):
            list(run(Pipeline("default"), scan.header, scan.acquisitions(), None))

    with Publisher(endpoint) as publisher:
        thread = threading.Thread(target=publish, args=[publisher.watching(Pipeline.run)])
        thread.start()
        yield endpoint
        ended.set()
        thread.join()


@pages_with("python")
def test_the_python_examples_run(page, request, files, tmp_path, monkeypatch):
    """A page's examples run in order and share their names.

    They may read the two `files`, and any scan that the page simulates.
    """
    monkeypatch.chdir(tmp_path)
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        for words in commands(page):
            wanted = any(
                f'"{word}"' in code and not Path(word).exists() for word in words if "." in word
            )
            if words[0] == "simulate" and wanted:
                build_app(["simulate"])(words, standalone_mode=False)
        if PUBLISHED in code:
            code = code.replace(PUBLISHED, request.getfixturevalue("publishing"))
        exec(compile(code, page, "exec"), names)


@pages_with("sh")
def test_the_commands_and_options_in_examples_exist(page):
    known = typer.main.get_command(build_app()).commands
    for name, *words in commands(page):
        assert name in known
        flags = {flag for each in known[name].params for flag in each.opts + each.secondary_opts}
        used = {word.partition("=")[0] for word in words if re.match(r"--?[A-Za-z]", word)}
        assert used <= {*flags, "--help"}, words


def test_links_lead_to_files_and_headings():
    broken, linked = [], set()
    for page in PAGES:
        for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
            name, _, anchor = link.partition("#")
            target = (page.parent / name).resolve() if name else page
            linked.add(target)
            if "://" not in name and not (
                target.exists() and (not anchor or anchor in anchors(target))
            ):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken
    assert not [path.name for path in ROOT.glob("docs/*") if path.resolve() not in linked]
