"""Turns coarse seasonal rainfall forecasts into local daily rain."""
