"""The manual's code runs, and its links and names are real."""

import dataclasses
import re
import runpy
import subprocess
import sys

import pytest

import qiskit_qpd_ite

from .manual import ROOT, blocks_of, differences, faults_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = ROOT / "docs" / "examples"
FIGURES = sorted({each.stem for each in EXAMPLES.glob("*.py")} - {"common", "quickstart"})
WITH_CODE = [each for each in PAGES if blocks_of(each.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda p: p.name)
def test_code_blocks(page, tmp_path):
    faults = faults_of(page.read_text(encoding="utf-8"), tmp_path)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-3.28 ± 0.02", "-3.17 ± 0.02"),
        ("-1.72 ± 0.08", "-1.30 ± 0.50"),
        ("-1.72 ± 0.08", "-1.72 ± 0.02"),
        ("[0.1 0.5] ± [0.1 0.1]", "[0.1 1.0] ± [0.1 0.1]"),
        ("-2.00", "-2.20"),
        ("10,000", "20,000"),
        ("0.003", "0.006"),
        ("2.236", "2.238"),
        ("raw", "mitigated"),
    ],
)
def test_a_page_may_differ_from_a_run_by_its_statistics_only(old, new):
    shown = (
        "-3.28 ± 0.02, -1.72 ± 0.08, [0.1 0.5] ± [0.1 0.1], raw -2.00 ± 0.02 from 10,000 shots\n"
        "2.236, with a truncation error of 0.003"
    )
    exact = [-3.27, -1.76, 0.1, 0.5, None]
    another_run = shown.replace("-3.28", "-3.22").replace("10,000", "12,000")
    assert not list(differences(shown, another_run, exact))
    assert list(differences(shown, shown.replace(old, new), exact))


def test_a_page_that_shows_a_wrong_value_fails_though_the_run_repeats_it():
    assert list(differences("-3.17 ± 0.02", "-3.17 ± 0.02", [-3.27]))
    assert list(differences("-3.27 ± 0.02", "-3.27 ± 0.02", []))


def test_a_broken_mitigation_fails_the_tutorial(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    start = blocks_of(text)[0][0] + "pub = (circuit, hamiltonian, 0.1, hamiltonian)\n"
    uncalibrated = (
        "from qiskit_qpd_ite.mitigation.calibration import Calibration\n"
        "Calibration.inverse = property(lambda self: self.fidelities**0)"
    )
    (fault,) = faults_of(text[text.index("Move to a device") :], tmp_path, start + uncalibrated)
    assert "is not -4.56" in fault


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.slow
def test_figure_scripts(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "figure.png"), "--quick"])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert (tmp_path / "figure.png").stat().st_size > 10_000


def test_the_quickstart_agrees_with_its_references(capsys, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / "quickstart.py"))
    rows = re.findall(r"(\S+) ± (\S+) +(\S+)(?: +truncation error (\S+))?", capsys.readouterr().out)
    assert len(rows) == 10
    for value, error, reference, truncation in rows:
        # It is unseeded, as a user runs it, so this allows six standard errors.
        assert abs(float(value) - float(reference)) < 6 * float(error) + float(truncation or 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    options = qiskit_qpd_ite.ImaginaryTimeOptions.__dataclass_fields__
    fields = [each.name for each in dataclasses.fields(qiskit_qpd_ite.Plan) if each.repr]
    assert [
        name for name in [*qiskit_qpd_ite.__all__, *options, *fields] if f"`{name}" not in text
    ] == []


def test_optional_packages_are_imported_only_when_used():
    optional = ("qiskit_ibm_runtime", "qiskit_experiments", "qiskit_algorithms", "matplotlib")
    code = (
        "import sys, qiskit, qiskit_qpd_ite.plotting as plotting;"
        "pub = (qiskit.QuantumCircuit(1), 'X', 0.1, 'Z');"
        "plotting.ImaginaryTimeEstimator().run([pub]).result();"
        f"print([name for name in {optional} if name in sys.modules])"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
    )
