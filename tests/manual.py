"""Runs a page of the manual, and holds what it prints to what it shows.

A block that shows values as ``x ± error`` is followed by ``<!-- exact: [...] -->``: Python, in the
page's names and those of ``tests.models``, for the exact value of each. None stands for a value
that noise is meant to bias, which is held to the page's alone.
"""

import json
import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np

from . import models
from .lattices import REFERENCE

ROOT = Path(__file__).parents[1]
NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]\d+)?"
ESTIMATE = rf"(\[[^][]*\]|{NUMBER}) ± (\[[^][]*\]|{NUMBER})"
MARK = "----- exact:"


def blocks_of(text):
    """Each Python block, what the page shows of its output, and the code for the exact values."""
    pattern = r"```python\n(.*?)```(?:\s*```text\n(.*?)```(?:\s*<!-- exact:(.*?)-->)?)?"
    return re.findall(pattern, text, re.S)


def faults_of(text, folder, preamble=""):
    """Runs the page in a process of its own, and lists where its output is not what it shows."""
    blocks, script = blocks_of(text), folder / "page.py"
    report = "if __name__ == '__main__': _report({!r}, globals())\n"
    code = [each + report.format(exact.strip() or "[]") for each, _, exact in blocks]
    head = f"from tests.manual import report as _report\n{preamble}\n"
    script.write_text(head + "".join(code), encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    if done.returncode or "ImaginaryTimeWarning" in done.stderr:
        return [done.stderr]
    outputs = re.findall(rf"(.*?){MARK}([^\n]*)\n", done.stdout, re.S)
    return [
        f"{fault}, in:\n{printed}"
        for (_, shown, _), (printed, exact) in zip(blocks, outputs, strict=True)
        if shown
        for fault in differences(shown, printed, json.loads(exact))
    ]


def report(expression, names):
    exact = eval(expression, {"np": np, "REFERENCE": REFERENCE, **vars(models), **names})
    flat = [each for part in exact for each in np.ravel(np.asarray(part, dtype=object))]
    print(MARK, json.dumps([None if each is None else float(np.real(each)) for each in flat]))


def differences(shown, printed, exact):
    """What tells two outputs apart, beyond the draw: processors round apart, and so draw apart."""
    if _words(shown) != _words(printed):
        yield "the words differ"
        return
    if len(exact) != len(_estimates(shown)):
        yield f"{len(_estimates(shown))} values have {len(exact)} exact references"
        return
    for page, run, truth in zip(_estimates(shown), _estimates(printed), exact, strict=True):
        if not _alike(page[1], run[1]):
            yield f"the error bar {run[1]} is not the page's {page[1]}"
        # Four standard errors, of one run or of the difference between two.
        centre, reach = (float(page[0]), 4 * 2**0.5) if truth is None else (truth, 4)
        for value, error in (page, run):
            if abs(float(value) - centre) > reach * float(error) + float(_digit(value)) / 2:
                yield f"{value} ± {error} is not {centre:.6g}"
    for (page, drawn), (run, _) in zip(_others(shown), _others(printed), strict=True):
        if not (_alike(page, run) if drawn else abs(page - run) <= _digit(page)):
            yield f"{run} is not the page's {page}"


def _words(text):
    return re.sub(NUMBER, " # ", text).split()


def _numbers(text):
    return [Decimal(each.replace(",", "")) for each in re.findall(NUMBER, text)]


def _estimates(text):
    return [
        pair
        for values, errors in re.findall(ESTIMATE, text)
        for pair in zip(_numbers(values), _numbers(errors), strict=True)
    ]


def _others(text):
    """The numbers with no error bar, and whether each is drawn: a count, share or stated error."""
    for line in re.sub(ESTIMATE, "", text).splitlines():
        for found in re.finditer(NUMBER, line):
            (number,) = _numbers(found[0])
            stated = re.search("error|truncation|extrapolation", line[: found.start()])
            yield number, bool(number >= 100 or stated or line[found.end() :].startswith("%"))


def _digit(number):
    """One unit of the last digit that is shown. A small whole number is exact."""
    exponent = number.as_tuple().exponent
    return Decimal(10) ** exponent if exponent else Decimal(0)


def _alike(page, run):
    """Within a factor of 1.5, as two runs' counts and errors are, or a unit of the last digit."""
    return abs(page - run) <= max(min(page, run) / 2, _digit(page))
