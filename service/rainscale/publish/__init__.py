"""CF NetCDF files and the manifests that make them a forecast."""
