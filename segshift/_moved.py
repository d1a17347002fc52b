"""Keep old pickles loading. A pickle names a class by its module, which may have moved since."""

from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Only modules and classes that some release could pickle are listed.
_MOVED = {
    "bandwidth._choice": "bandwidth._options",
    "io.video._frames": "io._frames",
    "modes._incremental": "modes._medoidshift",
    "modes._medoid_scores": "modes._medoidshift",
    "modes._result": "modes._points",
    "modes.medoid._incremental": "modes._medoidshift",
    "modes.medoid._scores": "modes._medoidshift",
    "pixels._stretch": "pixels._ranges",
    "segmentation._volume": "segmentation._measures",
    "segmentation.cutting._cutout": "segmentation._cutting",
    "segmentation.cutting._patch": "segmentation._cutting",
    "segmentation.cutting._view": "segmentation._outline",
    "segmentation.regions._hierarchy": "segmentation._regions",
    "tracking._camshift": "tracking._cell_shift",
    "tracking._step": "tracking._methods",
    "tracking._target": "tracking._cell_shift",
    "tracking.fused._album": "tracking._appearance",
    "tracking.fused._appearance": "tracking._appearance",
    "tracking.fused._colour": "tracking._features",
    "tracking.fused._equations": "tracking._filter",
    "tracking.fused._filter": "tracking._filter",
    "tracking.fused._fit": "tracking._box_network",
    "tracking.fused._fused": "tracking._fused",
    "tracking.fused._search": "tracking._appearance",
    "tracking.fused._shape": "tracking._filter",
    "tracking.fused._sides": "tracking._box_network",
    "tracking.fused._window": "tracking._features",
    "tracking.masks._anchor": "tracking._masks",
    "tracking.masks._follower": "tracking._masks",
    "tracking.masks._history": "tracking._masks",
}
_RENAMED = {
    "tracking.fused._album.Album": "Gallery",
    "tracking.fused._appearance.Sighting": "Detection",
    "tracking.fused._fit.Fit": "BoxRefiner",
    "tracking.fused._search._Stranger": "_Distractor",
    "tracking.masks._anchor.Anchor": "ShapePrior",
    "tracking.masks._follower.Follower": "MaskTracker",
    "tracking.masks._follower._Sighting": "_Detection",
}


def renaming(**new_names: str) -> Callable[[Any, dict[str, Any]], None]:
    """Return a `__setstate__` that gives the attributes in an earlier pickle their new names."""

    def restore(self: object, state: dict[str, Any]) -> None:
        vars(self).update({new_names.get(name, name): value for name, value in state.items()})

    return restore


class FormerModules:
    """This finder and loader gives the import system a stand-in for each module that is gone."""

    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, name = fullname.partition(".")
        if package == "segshift" and any(f"{one}.".startswith(f"{name}.") for one in _MOVED):
            return ModuleSpec(fullname, self, is_package=name not in _MOVED)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.removeprefix("segshift.")

        def find(name: str) -> object:
            home = import_module(f"segshift.{_MOVED[former]}")
            return getattr(home, _RENAMED.get(f"{former}.{name}", name))

        if former in _MOVED:
            vars(module)["__getattr__"] = find
