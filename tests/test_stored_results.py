"""Results that hold covariances still give them. The samples are never rewritten."""

import json

import numpy as np
import pytest
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import merge_results, propagate

from .models import DATA


@pytest.mark.parametrize("name", ["v3", "thermal-states-v3", "regions-estimator-v2"])
def test_covariances_are_kept_and_found_again_from_the_sums(name):
    """Each has one observable at two close β."""
    stored = json.loads((DATA / f"result-{name}.json").read_text(), cls=RuntimeDecoder)
    again = merge_results([stored])
    for field, values in stored.data.items():
        assert again.data[field] == pytest.approx(values), field
    kept, found = (propagate(each, lambda data: np.diff(data.evs)) for each in (stored, again))
    assert kept.stds == pytest.approx(found.stds, rel=1e-4)
    assert 0 < kept.stds < 0.7 * np.linalg.norm(stored.data.stds)
