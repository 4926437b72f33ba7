"""Runs the examples in a page of the manual. A `text` block right after one is what it must print."""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from .support import ROOT, environment, psql, run

# These lines install the product, or are the tests. See test_packages.py and .ci/run.
SETTING_UP = re.compile(r"^(pip install './python\[all\]'|make demo|make test)( +#.*)?$", re.M)


class Example(NamedTuple):
    language: str
    code: str
    # If it ends with a line of three dots, more may follow.
    output: str


def examples_in(page, section=None):
    text = (ROOT / page).read_text()
    if section:
        text = re.search(rf"^## {section}\n(.*?)(?=^## |\Z)", text, re.M | re.S)[1]
    blocks = re.findall(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", text, re.M | re.S)
    return [Example(*block) for block in blocks if block[0] != "text"]


def script_of(example):
    if example.language == "crontab":
        # cron takes five fields for the time, and needs a backslash before each percent sign.
        return example.code.split(" ", 5)[5].replace("\\%", "%")
    assert example.language == "sh"
    return SETTING_UP.sub("", example.code)


def printed_by(example, db, folder, namespace):
    env = environment(db) | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    if example.language == "sql":
        return psql(db, "\\pset footer off\n" + example.code, cwd=folder)
    if example.language == "python":
        output = io.StringIO()
        with contextlib.chdir(folder), mock.patch.dict(os.environ, env), contextlib.redirect_stdout(output):
            exec(example.code, namespace)
        return output.getvalue()
    return run("bash", "-eo", "pipefail", "-c", script_of(example), env=env, cwd=folder, timeout=300)


def assert_prints(example, printed):
    lines = [line.rstrip() for line in printed.rstrip().splitlines()]
    expected = example.output.splitlines()
    if expected[-1:] == ["..."]:
        lines = [*lines[: len(expected) - 1], "..."]
    assert lines == expected or not expected, "\n".join([example.code, *lines])


def run_page(db, page, section=None, folder=None):
    examples, namespace = examples_in(page, section), {}
    assert examples
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(folder or scratch)
        (folder / "examples").symlink_to(ROOT / "examples")
        for example in examples:
            assert_prints(example, printed_by(example, db, folder, namespace))
