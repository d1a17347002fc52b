"""This internal package holds each command's work, from files to files.

A job never prints: it reports to a `Listener`.
"""
