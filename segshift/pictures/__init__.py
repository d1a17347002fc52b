"""This internal package does all drawing and plotting, from arrays to arrays or figures."""
