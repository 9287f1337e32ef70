"""Real LaTeX and a real browser."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest


def typeset(document, folder):
    """The text of a LaTeX document's pages. Nothing may stick out of a page."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not installed")
    (folder / "table.tex").write_text(document, encoding="utf-8")
    arguments = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "table.tex"]
    ended = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, errors="replace", timeout=120)
    assert ended.returncode == 0, ended.stdout[-2000:]
    assert "Overfull" not in ended.stdout and "too large" not in ended.stdout, ended.stdout[-2000:]
    return subprocess.check_output(["pdftotext", "-layout", "table.pdf", "-"], cwd=folder, text=True)


def word_boxes(folder):
    """Each word of the document that was typeset last, with its left and right edge in points."""
    page = subprocess.check_output(["pdftotext", "-raw", "-bbox", "table.pdf", "-"], cwd=folder, text=True)
    found = re.findall(r'xMin="(\S+)" yMin="(\S+)" xMax="(\S+)" yMax="\S+">([^<]*)', page)
    found.sort(key=lambda box: (round(float(box[1])), float(box[0])))
    return [(word, float(left), float(right)) for left, _, right, word in found]


@contextlib.contextmanager
def opened(path, width=1100):
    """A page in Chromium. It must raise no error and ask for nothing but itself."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, chromium_sandbox=os.getuid() != 0)
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or problems.append(r.url))
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert not problems
