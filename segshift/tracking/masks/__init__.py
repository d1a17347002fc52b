"""Following an object's mask: `cut`, with the last frame's mask, motion and colours as hints."""
