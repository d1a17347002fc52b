"""This internal package holds the papers' applications, which are built on the seekers."""
