"""This internal package runs networks. Their weights are in fitted/, made by scripts/fit."""
