"""Internal: the Tracker and its methods."""
