"""Scores, indices, diagnostics and the report."""
