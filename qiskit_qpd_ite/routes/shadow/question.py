"""What is asked of the records. It is stored with them, so that any process can read them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from ...backends.preparation.kinds import IDLING
from ...evolution.bits import Strings, unpack
from ...evolution.process import Evolution, MapSequence, Process, Sector
from ...folding.cache import FoldCache
from ...mitigation.extrapolation import Extrapolation
from ...models.diagonal.terms import is_diagonal
from ...models.regions import Regions
from ...models.whole import WholeFold
from ...problem import Problem
from ...storage import from_fields, to_fields
from .diagonal import DiagonalReading
from .reading import Reading
from .readout import ReadoutCorrection
from .regions import RegionReading
from .whole import WholeReading


@dataclass(frozen=True, eq=False)
class Question:
    """A problem on the user's own qubits, and how to read it.

    Attributes:
        readout: None without a noise model.
        calibrated, extrapolation: From resilience level 1 on; and at level 2.
        gates: For a diagonal problem, what ``read_gates`` tells of the qubits that it touches.
        cells: As in ``Regions``. False in results of release 0.2, which keep their values.
    """

    problem: Problem
    region_size: int | None
    max_terms: int
    fold_seed: int
    readout: ReadoutCorrection | None
    gates: dict[str, Any]
    cells: bool = True
    calibrated: bool = field(default=False, kw_only=True)
    extrapolation: Extrapolation | None = field(default=None, kw_only=True)

    @cached_property
    def sampled(self) -> Problem:
        """What the records are of: at level 2, it has the bindings once for each noise factor."""
        return self.extrapolation.amplified(self.problem) if self.extrapolation else self.problem

    @cached_property
    def parts(self) -> float:
        """About how many regions the system holds side by side."""
        size = self.region_size
        return max(len(self.problem.touched_qubits()) / size, 1) if size else 1

    def reading(self, cache: FoldCache) -> Reading:
        """The reading that suits it."""
        if self.region_size is not None:
            return RegionReading(Regions(self.sampled, self.region_size, cache, cells=self.cells))
        # Weights of whole bit strings cannot undo the misreading of single bits.
        corrected = self.calibrated or self.readout is not None
        if is_diagonal(self.problem) and not corrected and not self.problem.mixed_qubits:
            return DiagonalReading(self.problem, self.gates)
        fold = WholeFold(self.sampled, cache, self.max_terms, self.fold_seed, pays_per_term=False)
        return WholeReading(fold)

    def to_dict(self) -> dict[str, Any]:
        """Of the circuit, only which qubits meet is kept: readings never simulate it."""
        problem = self.problem
        return {
            "values": problem.values,
            "offsets": problem.offsets,
            "columns": problem.columns,
            "entries": problem.entries,
            "beta_index": problem.beta_index,
            "width": problem.circuit.num_qubits,
            "links": _links(problem.circuit),
            "process": _process_to_dict(problem.process),
            "observables": [_terms_to_dict(each) for each in problem.observables],
            "projectors": [
                [[label, list(on), each.real] for label, on, each in own.to_sparse_list()]
                for own in problem.projectors
            ],
            "precision": problem.precision,
            "mixed_qubits": list(problem.mixed_qubits),
            "region_size": self.region_size,
            "max_terms": self.max_terms,
            "fold_seed": str(self.fold_seed),
            "readout": self.readout and to_fields(self.readout),
            "calibrated": self.calibrated,
            "extrapolation": self.extrapolation and to_fields(self.extrapolation),
            "gates": self.gates,
            "cells": self.cells,
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Question:
        width = content["width"]
        problem = Problem(
            values=content["values"],
            offsets=content["offsets"],
            columns=content["columns"],
            entries=content["entries"],
            beta_index=content["beta_index"],
            circuit=_skeleton(content["links"], width),
            process=_process_from_dict(content["process"], width),
            parameters=(),
            observables=tuple(_terms_from_dict(each, width) for each in content["observables"]),
            projectors=tuple(
                SparseObservable.from_sparse_list(list(map(tuple, each)), width)
                for each in content.get("projectors", ())
            ),
            precision=content["precision"],
            metadata={},
            positions=tuple(range(width)),
            mixed_qubits=tuple(content["mixed_qubits"]),
        )
        touched = list(problem.touched_qubits())
        gates = content["gates"] if "gates" in content else {"fine": content["fine"][touched]}
        settings = content["region_size"], content["max_terms"], int(content["fold_seed"])
        readout = content["readout"] and from_fields(ReadoutCorrection, content["readout"])
        fit = content.get("extrapolation")
        levels = {
            "calibrated": content.get("calibrated", False),
            "extrapolation": fit and from_fields(Extrapolation, fit),
        }
        return cls(problem, *settings, readout, gates, content.get("cells", False), **levels)


def _links(circuit: QuantumCircuit) -> np.ndarray:
    """Each operation's qubits, then -1. Classical bits may join any qubits, so they join all."""
    links = []
    for item in circuit.data:
        if item.name not in IDLING:
            own = [circuit.find_bit(qubit).index for qubit in item.qubits]
            links += [*(range(circuit.num_qubits) if item.is_control_flow() else own), -1]
    return np.array(links, dtype=np.int32)


def _skeleton(links: np.ndarray, width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for part in np.split(links, np.flatnonzero(links < 0) + 1)[:-1]:
        circuit.append(Instruction("link", len(part) - 1, 0, []), part[:-1].tolist(), copy=False)
    return circuit


def _process_to_dict(process: Process) -> dict[str, Any]:
    if isinstance(process, MapSequence):
        return {"maps": [{"matrix": matrix, "qubits": list(on)} for matrix, on in process.maps]}
    return {
        "hamiltonian": _terms_to_dict(process.hamiltonian),
        "offset": process.offset,
        "betas": process.betas,
        "trotter_steps": process.trotter_steps,
        "trotter_order": process.trotter_order,
        **({"sector": _sector_to_dict(process.sector)} if process.sector else {}),
    }


def _process_from_dict(content: dict[str, Any], width: int) -> Process:
    if "maps" in content:
        return MapSequence(
            tuple((each["matrix"], tuple(each["qubits"])) for each in content["maps"])
        )
    return Evolution(
        hamiltonian=_terms_from_dict(content["hamiltonian"], width),
        offset=content["offset"],
        betas=content["betas"],
        trotter_steps=content["trotter_steps"],
        trotter_order=content["trotter_order"],
        sector=_sector_from_dict(content["sector"], width) if "sector" in content else None,
    )


def _sector_to_dict(sector: Sector) -> dict[str, Any]:
    constraints = [_terms_to_dict(each) for each in sector.constraints]
    return {"constraints": constraints, "energies": sector.energies, "share": sector.share}


def _sector_from_dict(content: dict[str, Any], width: int) -> Sector:
    constraints = tuple(_terms_from_dict(each, width) for each in content["constraints"])
    return Sector(constraints, content["energies"], content["share"])


def _terms_to_dict(operator: SparsePauliOp) -> dict[str, np.ndarray]:
    strings = Strings.of(operator.paulis)
    return {"x": strings.x, "z": strings.z, "coefficients": operator.coeffs.real}


def _terms_from_dict(content: dict[str, np.ndarray], width: int) -> SparsePauliOp:
    if not len(content["coefficients"]):
        return SparsePauliOp("I" * width)[:0]
    paulis = PauliList.from_symplectic(unpack(content["z"], width), unpack(content["x"], width))
    return SparsePauliOp(paulis, content["coefficients"])
