"""Weather files for crop models, from a published forecast and each site's own record."""
