"""Internal: choosing a bandwidth from the data."""
