"""Every finding has its sentences, and only planning words advice."""

import ast
import re
from pathlib import Path
from string import Formatter

import qiskit_qpd_ite
from qiskit_qpd_ite.planning.wording import SENTENCES

PACKAGE = Path(qiskit_qpd_ite.__file__).parent
SOURCES = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
#: What planning adds to any finding's facts.
CONTEXT = {"precision", "cap", "samples", "aim_text", "use_auto"}


def findings_made():
    for source in SOURCES.values():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding":
                yield node.args[0].value, {each.arg for each in node.keywords}


def test_each_finding_has_the_facts_that_its_sentences_take():
    made = list(findings_made())
    assert {kind for kind, _ in made} == set(SENTENCES)
    for kind, facts in made:
        taken = {part[1] for text in SENTENCES[kind] for part in Formatter().parse(text)} - {None}
        assert taken <= facts | CONTEXT or None in facts, kind


def test_only_planning_advises():
    advising = {
        path.relative_to(PACKAGE).parts[0]
        for path, source in SOURCES.items()
        if re.search(r"[Ll]ower beta|Stopped after|options=\{\"route\"", source)
    }
    assert advising == {"planning"}
