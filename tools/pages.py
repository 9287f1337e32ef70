"""Runs the manual's examples, and writes their output and pictures into it: ``python -m tools.pages [PAGE...]``.

A page's `python` and `sh` blocks run in order, in an empty folder, and share their variables and files. A block with
``title="NAME"`` is written to that file instead. An `output` block holds what the block before it printed; with
``lines=N``, only its first lines. A picture ``images/NAME.png`` is the file of that name that the examples saved.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(python|sh|output)(?: title="(.*?)"| lines=(\d+))?\n(.*?)^```', re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"!\[[^\]]*\]\(([\w./-]*images/[\w-]+\.png)\)")
_END = "\x1e"


def run_page(page: Path, folder: Path) -> tuple[str, dict[Path, Path]]:
    """The page with fresh outputs, and for each of its pictures the fresh file."""
    text, script = page.read_text(), ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, title, _, code in BLOCK.findall(text):
        if title:
            script.append(f"_pathlib.Path({title!r}).write_text({code!r})")
        elif language != "output":
            shell = f"_subprocess.run(['bash', '-ec', {code!r}], check=True)"
            script += [code if language == "python" else shell, f"print({_END!r}, end='', flush=True)"]
    (folder / "page.py").write_text("\n".join(script))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "100", "PYTHONIOENCODING": "utf-8", "MPLBACKEND": "agg"}
    ended = subprocess.run(
        [sys.executable, "page.py"], cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=900
    )
    if ended.returncode:
        raise RuntimeError(f"The examples of {page.name} failed:\n{ended.stderr}")
    printed, last = iter(ended.stdout.replace(f"{folder}{os.sep}", "").split(_END)), [""]

    def refreshed(block: re.Match[str]) -> str:
        language, title, most, _ = block.groups()
        if language != "output":
            last[0] = last[0] if title else next(printed)
            return block[0]
        lines = [line.rstrip() for line in last[0].strip("\n").splitlines()]
        lines = [*lines[: int(most)], "..."] if most and len(lines) > int(most) else lines
        return "\n".join([block[0].partition("\n")[0], *lines, "```"])

    pictures = {(page.parent / link).resolve(): folder / Path(link).name for link in _PICTURE.findall(text)}
    return BLOCK.sub(refreshed, text), pictures


def main(names: list[str]) -> None:
    for page in [Path(name).resolve() for name in names] or PAGES:
        if BLOCK.search(page.read_text()):
            with tempfile.TemporaryDirectory() as folder:
                text, pictures = run_page(page, Path(folder).resolve())
                page.write_text(text)
                for kept, fresh in pictures.items():
                    kept.parent.mkdir(exist_ok=True)
                    shutil.copyfile(fresh, kept)


if __name__ == "__main__":
    main(sys.argv[1:])
