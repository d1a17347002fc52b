"""Segment images and track objects by mode seeking.

The public names load on first use, so that importing the package does not import numba or OpenCV.
"""

import sys

import lazy_loader

from segshift._moved import FormerModules

__version__ = "0.3.0"
# `__init__.pyi` lists the names.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(FormerModules())
