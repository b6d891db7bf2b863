"""Follow a page of the manual as its reader would. As a script, redraw the manual's figures.

docs/development/testing.md describes the conventions that the pages follow.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import yaml

import gasp

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

_BLOCK = r"(?P<lead>^[^\n]*:)?\n+```(?P<language>\w+)\n(?P<code>.*?)```"
_IMAGE = r"\]\(\.\./images/(?P<image>[^)]+)\)"
_NUMBER = r"(\d+\.\d+%?|\d+%)"


def blocks(page: str, language: str) -> list[str]:
    return [block["code"] for block in _parts(DOCS / page) if block["language"] == language]


def write_files(page: str, folder: Path) -> None:
    for block in _parts(DOCS / page):
        if name := _file_name(block):
            (folder / name).write_text(block["code"], encoding="utf-8")


def has_code(page: Path) -> bool:
    return any(block["language"] in ("python", "console") and not _file_name(block) for block in _parts(page))


def follow(page: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    """Run the page in `folder`, and yield each figure's name and source when the page comes to it."""
    names, printed = {}, ""
    for part in _parts(page):
        if part["image"]:
            yield part["image"], _source(part["image"], folder)
        elif name := _file_name(part):
            (folder / name).write_text(part["code"], encoding="utf-8")
        elif edited := re.search(r"`([\w.]+)` with:$", part["lead"] or ""):
            settings = yaml.safe_load((folder / edited[1]).read_bytes()) | yaml.safe_load(part["code"])
            (folder / edited[1]).write_text(yaml.safe_dump(settings, sort_keys=False))
        elif part["language"] == "python":
            printed = _run_python(part["code"], folder, names)
        elif part["language"] == "text" and printed:
            assert shows(part["code"], printed), f"{page.name} shows\n{part['code']}but got\n{printed}"
        elif part["language"] == "console":
            for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", part["code"]):
                printed = _run_command(command, folder)
                assert shows(shown, printed), f"{page.name} shows\n{shown}but got\n{printed}"


def shows(shown: str, printed: str) -> bool:
    """Whether the lines were printed, in that order. Counts must be equal, and estimates close."""
    printed, start = " ".join(printed.split()), 0
    for piece in re.split(r"\.\.\.|\n", shown):
        words = re.split(_NUMBER, " ".join(piece.split()))
        pattern = _NUMBER.join(map(re.escape, words[::2]))
        for match in re.compile(rf"(?<!\d)(?:{pattern})(?!\d)" if any(words) else "").finditer(
            printed, start
        ):
            if all(map(_is_close, words[1::2], match.groups())):
                start = match.end()
                break
        else:
            return False
    return True


def _is_close(shown: str, printed: str) -> bool:
    """To within a tenth, or three of the last digit or percentage points: machines and releases differ."""
    digit = 1 if shown.endswith("%") else 10 ** -len(shown.partition(".")[2])
    expected = float(shown.rstrip("%"))
    return abs(float(printed.rstrip("%")) - expected) <= max(0.1 * expected, 3 * digit)


def _parts(page: Path) -> Iterator[re.Match]:
    """Its images, and its blocks of code with the sentence that leads to each."""
    return re.finditer(rf"(?ms){_BLOCK}|{_IMAGE}", page.read_text(encoding="utf-8"))


def _file_name(block: re.Match) -> str | None:
    named = re.search(r"(?:^|as )`([\w.]+)`:$", block["lead"] or "")
    return named[1] if named else None


def _run_python(code: str, folder: Path, names: dict) -> str:
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as out,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gasp.GaspWarning)
        exec(code, names)
    return out.getvalue()


def _run_command(command: str, folder: Path) -> str:
    program, *arguments = shlex.split(command)
    start = {"gasp": [sys.executable, "-m", "gasp"], "python": [sys.executable]}[program]
    done = subprocess.run([*start, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def _source(image: str, folder: Path) -> Path:
    found = [*folder.rglob(image), *folder.rglob(f"{Path(image).stem}.html")]
    assert found, f"the page's code has not made {image}"
    return found[0]


def _photograph(report: Path) -> io.BytesIO:
    """The top of a report, down to the end of its first figure."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1008, "height": 800}, device_scale_factor=1.25)
        page.goto(report.as_uri())
        box = page.locator("figure").first.bounding_box()
        clip = {"x": 0, "y": 20, "width": 1008, "height": box["y"] + box["height"] - 5}
        return io.BytesIO(page.screenshot(clip=clip, full_page=True))


def redraw(page: Path) -> None:
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder:
        for name, source in follow(page, Path(folder)):
            picture = Image.open(_photograph(source) if source.suffix == ".html" else source).convert("RGB")
            picture.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
            small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(DOCS / "images" / name, optimize=True)
            print(f"Drew docs/images/{name}")


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    for page in map(Path, sys.argv[1:] or PAGES):
        if re.search(_IMAGE, page.read_text(encoding="utf-8")):
            redraw(page)
