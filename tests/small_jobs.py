"""Prints the results of the algorithms on inputs that are small enough for plain Python."""

import json

import numpy as np
from helpers import SAMPLES, blobs, scene
from PIL import Image

import segshift
from segshift.applications._groups import signature
from segshift.modes._options import SEEKERS


def results():
    photo = np.array(Image.open(SAMPLES / "coffee.png"))[::17, ::19]
    for name, image in {"bytes": photo, "grey": photo[..., 0], "deep": photo * 3.3}.items():
        for features in "rgb", "labxy":
            found = segshift.segment(image, algo="gridshift", features=features, min_size=3)
            yield f"{name} {features}", found.labels
    yield "regions", segshift.segment(photo[:12, :16]).labels
    yield "medoids", segshift.segment(photo[:12, :12], algo="quickshift").labels
    for algo in SEEKERS:
        yield algo, segshift.cluster(blobs(30)[0], algo=algo, bandwidth=2).labels
    yield "many axes", segshift.cluster(blobs(30, 9)[0], bandwidth=2).labels
    yield "signature", signature(photo)
    first, second = (scene((x, 12, (220, 40, 30)), size=(44, 56)) for x in (12, 15))
    yield "track", segshift.Tracker(first, (12, 12, 20, 20), algo="gridshift").update(second).box


if __name__ == "__main__":
    print(json.dumps({name: np.asarray(values).tolist() for name, values in results()}))
