"""The defaults of `keyframes` and `group`. Importing it loads no compiled code."""

KEYFRAME_BANDWIDTH = 0.4
GROUP_BANDWIDTH = 0.45
DEFAULT_WINDOW = 500
LEAST_WINDOW = 4
