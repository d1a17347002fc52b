"""The seekers, their bandwidths and their applications."""
