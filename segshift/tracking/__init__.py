"""This internal package holds `Tracker`, `track` and the tracking methods."""
