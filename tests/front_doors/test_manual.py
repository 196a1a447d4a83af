"""The tutorial is followed as a reader would, and must print what it shows."""

import re
import runpy
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page):
    """Each with its language, and the file that the paragraph before it says to save it as."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    for match in re.finditer(r"(?:ave this as\s+`(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
        yield match[2], match[1], match[3]


def plain(text):
    """Without seconds, which vary, and without the padding of tables."""
    lines = (" ".join(re.sub(r"\(\d+\.\d s\)|─", "", line).split()) for line in text.replace("\\", "/").splitlines())
    return "\n".join(filter(None, lines))


def test_the_tutorial_prints_what_it_shows(backfeed_command, tmp_path, capsys, no_clock):
    command_count = 0
    for language, file, text in blocks("tutorial.md"):
        if file:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(text, "utf-8")
        elif language == "console":
            command, _, shown = text.removeprefix("$ ").partition("\n")
            program, *arguments = shlex.split(command)
            if program == "python":
                runpy.run_path(*arguments)
                status, printed = 0, capsys.readouterr().out
            else:
                status, printed, _ = backfeed_command(*arguments)
            pattern = ".*".join(re.escape(part.strip()) for part in plain(shown).split("..."))
            assert status == 0 and plain(shown) and re.fullmatch(pattern, plain(printed), re.DOTALL), printed
            command_count += 1
    assert command_count == 7


def test_every_link_and_source_file_that_the_manual_names_exists():
    missing = []
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                missing.append((page.name, file, anchor))
        paths = re.findall(r"`((?:grid|scenarios|optimizer|simulator|reports|backfeed|tests)/[\w/.]+)`", text)
        missing += [(page.name, path) for path in paths if not (ROOT / path).exists()]
    assert missing == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
