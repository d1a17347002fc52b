"""This internal package fits networks: a user's model, and through scripts/fit the shipped ones.

Besides `networks/_sam.py`, it alone imports PyTorch, which is the extra `train`.
"""
