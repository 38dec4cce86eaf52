"""Draws → circuits or folded observables → jobs → tallies."""
