"""Tallies → ratio, error, and the size of the next round. Plain NumPy.

Arrays run over (binding, stratum, β, column), or a part of that order. A stratum is a set of
independent, identically distributed samples; the columns are the observables, then the norm.
"""
