"""The forms that shapes can take."""

from typing import NamedTuple, Self

from segshift._errors import OptionError, require_choice, require_positive

FORMATS = {".geojson": "geojson", ".json": "coco"}  # by suffix
FORMAT_NAMES = "geojson", "coco", "plain-coco"


class Form(NamedTuple):
    is_coco: bool = False
    has_polygons: bool = True  # COCO has run lengths otherwise
    simplify: float | None = None
    is_plain: bool = False  # COCO with the standard's keys alone

    @classmethod
    def checked(cls, format: str, polygons: bool, simplify: float | None) -> Self:
        require_choice("format", format, FORMAT_NAMES)
        if simplify is not None:
            require_positive("simplify", simplify)
        if polygons and format == "geojson":
            raise OptionError("`polygons` is for COCO. GeoJSON always has them.")
        has_polygons = format != "coco" or polygons or bool(simplify)
        return cls(format != "geojson", has_polygons, simplify, format == "plain-coco")

    @property
    def suffix(self) -> str:
        return ".json" if self.is_coco else ".geojson"
