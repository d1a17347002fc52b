"""What the manual's commands take to be the reader's own: files, cameras and a cluster."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import servers
import tifffile
from crowds import arena, walking
from helpers import balls, pairs_of_discs, scene, write_data_set, write_sequence
from PIL import Image

GEO_TAGS = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]


def write_files():
    """Into the current folder."""
    photo = scene((30, 40, (250, 40, 40)))
    bands = np.dstack([photo, photo[::-1, :, 0]]) * np.uint16(40)
    layout = {"photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite("scene.tif", bands, extratags=GEO_TAGS, **layout)
    pages = np.array([pairs_of_discs((90, 90), 14, seed)[0] for seed in range(2)])
    tifffile.imwrite("timelapse.tif", pages, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("confocal.tif", balls()[0][::2])

    Path("images").mkdir()
    Image.fromarray(photo).save("images/a.png")
    data_set = {
        "images": [{"id": 1, "file_name": "a.png", "width": 160, "height": 120}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 1, "bbox": [28, 38, 24, 24]}],
    }
    Path("annotations.json").write_text(json.dumps(data_set))
    Path("yolo").mkdir()
    Path("yolo/a.txt").write_text("2 0.25 0.42 0.15 0.2\n")

    tifffile.imwrite("arena.tif", arena(np.linspace((20, 60), (180, 60), 12)[:, None]))
    Path("street").mkdir()
    rows = []
    for frame, boxes in enumerate(walking(5, 2), 1):
        Image.new("RGB", (320, 120)).save(f"street/{frame}.png")
        rows += [[frame, own, *box, 1, -1, -1, -1] for own, box in enumerate(boxes, 1)]
    for name in "det.txt", "gt.txt":
        np.savetxt(name, rows, "%g", ",")

    write_sequence("OTB/Square", 3)
    for split in "train", "val":
        write_data_set(1, f"BSDS500/images/{split}", f"BSDS500/groundTruth/{split}")


def with_devices(command, stack, monkeypatch):
    """The command, with the addresses of servers that last as long as the `stack`."""
    monkeypatch.setattr(cv2, "VideoCapture", servers.Camera)
    monkeypatch.setattr("segshift.jobs._compile.FULL", ["shifting"])  # CI does all
    if not hasattr(cv2, "TrackerCSRT"):
        command = command.replace("csrt,kcf", "mil")
    if command.startswith("segshift train"):
        pytest.importorskip("torch", reason="needs the extra train")
        command += " --steps 2"
    if "--model facebook/" in command:  # test_sam.py runs it, where it can be had
        command = command.partition(" --model")[0]
    if "camera.example.org" in command:
        host = stack.enter_context(servers.rtsp(40))
        command = command.replace("password@camera.example.org", f"s3cr%40t@{host}")
    if "head.example.org" in command:
        from distributed import LocalCluster

        options = {"processes": False, "protocol": "tcp://", "dashboard_address": None}
        cluster = stack.enter_context(LocalCluster(n_workers=1, host="127.0.0.1", **options))
        command = command.replace("tcp://head.example.org:8786", cluster.scheduler_address)
    assert "example.org" not in command
    return command
