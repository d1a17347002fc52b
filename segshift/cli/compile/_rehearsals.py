"""The commands that `segshift compile` runs, on the files of `_inputs`, to meet every kernel.

Each list is for one process. Lists that start together share few kernels.
"""

from segshift.modes._options import GRID_SEEKERS, SEEKERS
from segshift.segmentation._options import FEATURES
from segshift.tracking._methods import ALGORITHMS

_IMAGES = "segment bytes deep --labels labels"
_TRACK = "track frames --bbox 15,5,15,15"
_WITH_KERNELS = [algo for algo in SEEKERS if algo not in GRID_SEEKERS]

REHEARSALS = {
    "regions": [
        f"{_IMAGES} --table all.csv",
        f"{_IMAGES} --mask mask.png --segment-area 100",
        "segment large.png --segments 3 --shapes a.geojson --simplify 1",
        "segment large.png --segment-area 500 --shapes a.json",
        "segment bytes --labels labels -h auto",
        "evaluate segmentation labels labels --boundaries",
        "segment large.png --labels levels.mat --levels 2",
        "evaluate segmentation levels.mat levels.mat --boundaries",
    ],
    "seekers": [
        *(f"cluster points.csv --algo {algo} -h 2" for algo in _WITH_KERNELS),
        *(f"cluster points.csv --algo {algo} -h 2 --columns 1,2" for algo in _WITH_KERNELS),
        "cluster points.csv --algo meanshift -h 2 --adaptive-weights",
        "cluster points.csv --algo medoidshift -h 2 --metric cityblock",
        "cluster points.csv --algo balloon",
        *(f"cluster many.npy -h 1 --columns {one} -o a.npy" for one in ("1,2", "1,2,3")),
    ],
    "colours": [
        f"{_IMAGES} --algo gridshift{features}{mask}"
        for features in ("", " --features rgbxy")
        for mask in ("", " --mask mask.png --connected --min-size 9")
    ]
    + [f"segment bytes --labels labels --algo gridshift --features {one}" for one in FEATURES],
    "tracking": [
        *(f"{_TRACK} --algo {algo} --boxes a.csv" for algo in ALGORITHMS),
        f"{_TRACK} --masks masks --shapes a.json",
        "cut large.png --bbox 140,40,170,160 --keep 220,120 --table a.csv",
        "keyframes frames",
        "group bytes",
    ],
    "objects": [
        f"{_IMAGES} --algo objects --table all.csv",
        f"{_IMAGES} --algo objects --diameter 40",
        "segment deep --labels labels --algo gridshift --tile 32 --connected",
        *(
            f"segment stack.tif --volume --algo {algo} --table a.csv"
            for algo in ("objects", "gridshift")
        ),
    ],
    "bandwidths": [
        *(f"cluster points.csv --columns {one}" for one in ("1", "1,2", "1,2,3", "1,2,3,4")),
        *(f"cluster points.csv --algo {algo}" for algo in GRID_SEEKERS),
        "select-bandwidth points.csv --method stability",
        *(f"segment bytes/rgb.png --algo {algo} -h 0.5" for algo in SEEKERS),
        "segment large.png --algo meanshift",
        "segment bytes/rgb.png --algo quickshift --features labxy --spatial-bandwidth 2",
        "segment bytes/rgb.png --algo balloon",
    ],
}
