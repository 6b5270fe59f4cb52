"""Grids, dates, arrays and threads: what every other part is built on."""
