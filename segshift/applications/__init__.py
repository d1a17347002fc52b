"""Internal: the papers' applications, built on the seekers."""
