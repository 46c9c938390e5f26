"""Runs the examples of the manual's page on Python, in order."""

import os
import re
import subprocess

from support import BINARIES, ROOT


def test_the_examples_run():
    page = (ROOT / "docs/python.md").read_text()
    environment = os.environ | {"PATH": f"{BINARIES}{os.pathsep}{os.environ['PATH']}"}
    names = {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page, re.M | re.S):
        if language == "python":
            exec(compile(code, "docs/python.md", "exec"), names)
        elif "pip install" not in code:
            subprocess.run(["sh", "-ec", code], env=environment, check=True)
    assert {name for ranked in names["top"] for name in ranked.members} == {"3", "14", "15"}
    assert names["auc"] > 0.9
