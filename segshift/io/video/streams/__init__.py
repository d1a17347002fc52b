"""Internal: video that can be read only once: from a pipe, an address or a camera."""
