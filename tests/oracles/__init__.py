"""Slow, obvious versions of the compiled kernels. They share no code with segshift."""
