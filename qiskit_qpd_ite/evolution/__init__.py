"""Hamiltonian and β → a distribution over instrument sequences, or a folded observable."""
