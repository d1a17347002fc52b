"""Segment images and track objects by mode seeking.

`__init__.pyi` lists the public names. They load on first use, so that importing the package does
not import numba or OpenCV.
"""

import sys

import lazy_loader

from segshift._moved import FormerModules

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(FormerModules())
