"""One object from a box or a few clicks: a coarse mask, enlarged along the image's edges."""
