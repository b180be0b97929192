"""Solvers for the proximal subproblems, and the return of zeros that a retraction fills in."""
