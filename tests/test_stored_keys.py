"""The keys that releases have written still fit a class, whatever its fields are called."""

from contextlib import suppress
from dataclasses import dataclass

import pytest

from qiskit_qpd_ite.storage import STORED_KEYS, from_fields, stored_as, to_fields

#: Never edited, but for new lines. Some files lack the keys with a question mark.
RELEASED = {
    "tally": (
        "worth worth_squared total first second cross reach samples shots circuits? accepted?"
    ),
    "summary": "problem streams entries offsets constant log_scale norm_range tally",
    "reweighted summary": (
        "problem streams entries offsets constant log_scale norm_range tally betas lowest rival "
        "along across lengths"
    ),
    "reweighter": "qubits members coefficients columns betas fine",
    "plain design": "draws circuits",
    "plain batch": "tag seed bindings shots_per_circuit",
    "draw design": "samples worth shots circuits",
    "draw batch": (
        "tag seed samples shots_per_sample serials strata sequences weights live free waits? "
        "merged?"
    ),
    "decoder": "betas outcome_weights bit_counts settings setting_of",
    "query batch": (
        "tag shots num_replicas serials replicas bindings binding_ends operator_ends columns "
        "scales term_ends x z coefficients markup?"
    ),
    "replica design": "worth constants grain round_off samples shots circuits",
    "region summary": (
        "problem streams entries observables offsets wanted values stds truncation_errors shots "
        "samples sums"
    ),
    "region design": "shots samples",
    "setting design": "name qubits distributions places",
    "setting batch": "tag seed shots_per_circuit serials bindings axes",
    "recorder": "betas",
    "record": "distribution qubits axes octets purpose? name?",
    "mixture": "qubits weights marginals",
    "table": "qubits levels",
    "readout": "values changes",
    "shelf": "positions chunks? job_ids?",
    "rows of a job": "shots seed keys rows names sizes opens",
    "submitted job": "cargo tag? job_id?",
    "answers of a job": "job_id shots rows answers",
}


def read_and_written(content):
    """What each class that takes the content writes again."""
    for cls in STORED_KEYS:
        with suppress(ValueError):
            yield to_fields(from_fields(cls, content))


@pytest.mark.parametrize("name", RELEASED)
def test_released_keys_are_read_and_written(name):
    keys = RELEASED[name].split()
    for present in (keys, [key for key in keys if "?" not in key]):
        content = {key.rstrip("?"): key for key in present}
        assert any(content.items() <= each.items() for each in read_and_written(content))


def test_a_renamed_field_keeps_its_key_and_a_new_one_is_optional():
    @dataclass
    class Later:
        renamed: int
        added: int = 7

    with pytest.raises(TypeError, match="'first', 'renamed'"):
        stored_as("first added")(Later)
    stored_as("added", first="renamed")(Later)
    assert to_fields(from_fields(Later, {"first": 1})) == {"first": 1, "added": 7}
    for damaged in ({"added": 1}, {"first": 1, "unknown": 2}):
        with pytest.raises(ValueError, match="not those of"):
            from_fields(Later, damaged)
