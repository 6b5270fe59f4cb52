"""What people run: the command line and the Prefect flows."""

from rainscale.environment import switch_off_telemetry

# Prefect reports usage from the moment that it is imported.
switch_off_telemetry()
