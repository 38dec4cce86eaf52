"""Opening the stored samples that hold circuits."""

import pytest
from qiskit import qpy

from qiskit_qpd_ite import Expansion


def stored_expansion(path):
    """The samples were written under Qiskit 2.6, in a format that earlier ones cannot read."""
    if qpy.QPY_VERSION < 18:
        with pytest.raises(ValueError, match="Upgrade Qiskit"):
            Expansion.load(path)
        pytest.skip("needs QPY 18")
    return Expansion.load(path)
