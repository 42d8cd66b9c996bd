"""Annual runoff over catchments."""
