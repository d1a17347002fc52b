"""This internal package reads and writes files. It knows no algorithm, and its colours are RGB."""
