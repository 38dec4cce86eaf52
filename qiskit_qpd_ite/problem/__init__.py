"""What is to be estimated, and the fingerprint that tells one such problem from another."""

from .problem import Problem

__all__ = ["Problem"]
