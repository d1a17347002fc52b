"""`segshift compile`, and compiling on a first run: both put other processes to work."""
