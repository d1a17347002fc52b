"""Image segmentation and object tracking by mode seeking.

The names in `__all__` are the public API. They load on first use, so that importing the package
does not import numba or OpenCV.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from segshift._moved import FormerModules

sys.meta_path.append(FormerModules())

__version__ = "0.2.0"
__all__ = [
    "BandwidthChoice",
    "Clustering",
    "Cutout",
    "Frame",
    "Hierarchy",
    "ImageData",
    "IncrementalMedoidShift",
    "InputError",
    "Lines",
    "Maxima",
    "OptionError",
    "Segmentation",
    "Step",
    "TargetClusters",
    "Tracker",
    "cluster",
    "cut",
    "density",
    "find_lines",
    "find_maxima",
    "hierarchy",
    "read_frames",
    "read_image",
    "segment",
    "select_bandwidth",
    "set_threads",
    "track",
    "trajectories",
]

if TYPE_CHECKING:
    from segshift._errors import InputError, OptionError
    from segshift._runtime._parallel import set_threads
    from segshift.api._cluster import cluster
    from segshift.api._segment import segment
    from segshift.applications._lines import Lines, find_lines
    from segshift.applications._maxima import Maxima, find_maxima
    from segshift.bandwidth._options import BandwidthChoice
    from segshift.bandwidth._select import select_bandwidth
    from segshift.io._frames import Frame
    from segshift.io._images import read_image
    from segshift.io._video import read_frames
    from segshift.modes._meanshift import density, trajectories
    from segshift.modes._medoidshift import IncrementalMedoidShift
    from segshift.modes._points import Clustering
    from segshift.pixels._image import ImageData
    from segshift.segmentation._cutting import Cutout, cut
    from segshift.segmentation._regions import Hierarchy, hierarchy
    from segshift.segmentation._result import Segmentation
    from segshift.tracking._cell_shift import TargetClusters
    from segshift.tracking._course import track
    from segshift.tracking._methods import Step
    from segshift.tracking._tracker import Tracker
else:
    _HOMES = {
        "BandwidthChoice": "bandwidth._options",
        "Clustering": "modes._points",
        "Cutout": "segmentation._cutting",
        "Frame": "io._frames",
        "Hierarchy": "segmentation._regions",
        "ImageData": "pixels._image",
        "IncrementalMedoidShift": "modes._medoidshift",
        "InputError": "_errors",
        "Lines": "applications._lines",
        "Maxima": "applications._maxima",
        "OptionError": "_errors",
        "Segmentation": "segmentation._result",
        "Step": "tracking._methods",
        "TargetClusters": "tracking._cell_shift",
        "Tracker": "tracking._tracker",
        "cluster": "api._cluster",
        "cut": "segmentation._cutting",
        "density": "modes._meanshift",
        "find_lines": "applications._lines",
        "find_maxima": "applications._maxima",
        "hierarchy": "segmentation._regions",
        "read_frames": "io._video",
        "read_image": "io._images",
        "segment": "api._segment",
        "select_bandwidth": "bandwidth._select",
        "set_threads": "_runtime._parallel",
        "track": "tracking._course",
        "trajectories": "modes._meanshift",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'segshift' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"segshift.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
