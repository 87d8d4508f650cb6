"""Runs the commands in the docs, each page in a folder of its own.

Usage: docs.py FOLDER_WITH_THE_PROGRAM [PAGE ...]. What happens to a block depends on the words of its fence:

- `sh` and `python` are run.
- `file=PATH` is written there.
- `text output` must have been printed by the block before, line by line, whatever the spacing.
- `shell` needs what only a reader has, such as other hosts or files. Its commands and flags must exist.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# No page waits long for the last tenth of a per cent.
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.argv[1]).absolute()}{os.pathsep}{os.environ['PATH']}",
    "TIELINE_TIME_LIMIT": "4",
    "MPLBACKEND": "agg",
}


def run(command, folder):
    """Ends what the command has left running."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            command, cwd=folder, env=ENVIRONMENT, stdout=output, stderr=output, start_new_session=True
        )
        status = process.wait()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        output.seek(0)
        printed = output.read()
    assert status == 0, f"{command[-1]}\nended with {status}:\n{printed}"
    return printed


def require_flags(text, folder):
    for command, rest in re.findall(r"\btieline ([a-z]+)([^\n&#]*)", text.replace("\\\n", " ")):
        known = re.findall(r"--[a-z-]+", run(["tieline", command, "--help"], folder))
        unknown = set(re.findall(r"--[a-z-]+", rest)) - set(known)
        assert not unknown, f"{command} has no {unknown}"


def follow(page, folder, prepared):
    blocks, printed, program = BLOCK.findall(page.read_text()), "", ""
    if not any(re.search(r"tieline.example|file=", fence + text) for fence, text in blocks):
        shutil.copytree(prepared, folder, dirs_exist_ok=True)
    for fence, text in blocks:
        if named := re.search(r"file=(\S+)", fence):
            (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / named[1]).write_text(text)
        elif fence == "sh":
            printed = run(["sh", "-ec", text], folder)
        elif fence == "shell":
            require_flags(text, folder)
        elif fence == "python":
            program += text
        elif fence == "text output":
            missing = [line for line in text.splitlines() if " ".join(line.split()) not in " ".join(printed.split())]
            assert not missing, f"{missing} is not in\n{printed}"
    if program:
        run([sys.executable, "-c", program], folder)


def main():
    pages = [Path(page) for page in sys.argv[2:]] or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    with tempfile.TemporaryDirectory() as prepared:
        run(["sh", "-ec", "tieline example two-area case; tieline clear case --out results --work-limit 0"], prepared)
        for page in pages:
            print(page.name, flush=True)
            with tempfile.TemporaryDirectory() as folder:
                follow(page, Path(folder), prepared)


main()
