"""The forms that shapes can take."""

from typing import NamedTuple, Self

from segshift._errors import OptionError, require_choice, require_positive

FORMATS = {".geojson": "geojson", ".json": "coco"}


class Form(NamedTuple):
    is_coco: bool = False
    has_polygons: bool = True  # COCO has run lengths otherwise
    simplify: float | None = None

    @classmethod
    def checked(cls, format: str, polygons: bool, simplify: float | None) -> Self:
        require_choice("format", format, FORMATS.values())
        if simplify is not None:
            require_positive("simplify", simplify)
        if polygons and format != "coco":
            raise OptionError("`polygons` is for COCO. GeoJSON always has them.")
        return cls(format == "coco", format != "coco" or polygons or bool(simplify), simplify)
