"""The machine, and how well the code uses it."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import cv2
import numba
from common import print_header, print_row, val_images
from llvmlite import binding

import segshift
from segshift.io._images import load_image
from segshift.pixels import _colour_spaces, _statistics
from segshift.segmentation import _merging
from segshift.tracking import _features, _filter

LIBRARIES = "numpy", "numba", "scipy", "scikit-image", "scikit-learn", "av"
HOT_KERNELS = {
    "gridshift": [_statistics._rgb_sums],
    "regions": [_colour_spaces._linear_to_lab, _merging._merge],
    "fused": [_features._fill_histograms, _filter._blend_products, _filter._add_products],
}
PACKED_ARITHMETIC = re.compile(
    r"\bv(?:p(?:add|mul|madd)\w+|(?:add|mul|fn?madd\d+)p[sd])\s.*%([xyz])mm"
)


def describe() -> None:
    facts = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else []
    processor = f"{(models or [platform.processor()])[0]} ({binding.get_host_cpu_name()})"
    has_avx512 = binding.get_host_cpu_features().get("avx512f", False)
    print(f"{processor}{' with AVX-512' * has_avx512}, {os.cpu_count()} cores, {platform.system()}")
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    print(f"Python {platform.python_version()}, {libraries}, OpenCV {cv2.__version__}")


def vectors(data: Path) -> None:
    """The packed additions and multiplications in each hot kernel's x86 code, by their width."""
    image = load_image(val_images(data)[1]).pixels
    segshift.segment(image)
    segshift.Tracker(image, (50, 50, 40, 40))
    print_header("Algorithm", "Kernel", "128 bits", "256 bits", "512 bits")
    for algo, kernels in HOT_KERNELS.items():
        for kernel in (one.dispatcher for one in kernels):
            fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # cached code has no listing
            fresh.compile(signature := kernel.signatures[0])
            widths = PACKED_ARITHMETIC.findall(fresh.inspect_asm(signature))
            print_row(algo, f"`{kernel.__name__}`", *(str(widths.count(one)) for one in "xyz"))
