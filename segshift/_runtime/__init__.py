"""This internal package compiles and caches kernels, and handles threads, memory and timing."""
