"""Fitted model + coarse ensemble -> fine ensemble."""
