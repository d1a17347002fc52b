"""Internal: `cluster` and `segment`, which join the algorithms to the choice of a bandwidth."""
