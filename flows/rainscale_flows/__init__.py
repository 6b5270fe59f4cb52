"""What people run: the command line and the Prefect flows."""

import os

# Prefect reports usage from the moment that it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
