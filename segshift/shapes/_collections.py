"""The shapes of any number of images as one document: a GeoJSON collection or a COCO data set."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import PurePosixPath
from typing import NamedTuple, Self

from segshift._errors import InputError
from segshift._types import Array, Labels
from segshift.pixels._image import Placement
from segshift.shapes._options import Form
from segshift.shapes._outlines import Json, Outlines

Entry = tuple[str, Json]  # the name of one of the document's lists, and an item for it


class Sheet(NamedTuple):
    """One image's shapes, and what is known of them."""

    outlines: Outlines
    table: Mapping[str, Array]  # GeoJSON alone needs it
    placement: Placement | None = None
    about: Mapping[str, object] = {}  # such as its page

    @classmethod
    def of(
        cls,
        labels: Labels,
        form: Form,
        measure: Callable[[], Mapping[str, Array]],
        placement: Placement | None = None,
        **about: object,
    ) -> Self:
        return cls(Outlines.of(labels, form), {} if form.is_coco else measure(), placement, about)


class FeatureCollection:
    lists = ("features",)

    def __init__(self) -> None:
        self._systems: set[str | None] = set()

    def add(self, sheet: Sheet, name: str) -> Iterator[Entry]:
        """Refuses at once a sheet that does not fit the others."""
        system = sheet.placement and (sheet.placement.system or "")
        if self._systems - {system}:
            raise InputError(
                "Its coordinates are not of the same system as those before it, so they cannot "
                "share a file. Name a folder with `shapes`."
            )
        self._systems.add(system)
        return self._features(sheet, {**({"input": name} if name else {}), **sheet.about})

    def _features(self, sheet: Sheet, about: Json) -> Iterator[Entry]:
        for feature in sheet.outlines.features(sheet.table, sheet.placement):
            feature["properties"] |= about
            yield "features", feature

    def head(self) -> Json:
        """The members besides the lists. They are known once a sheet has been added."""
        head: Json = {"type": "FeatureCollection"}
        for system in filter(None, self._systems):
            head["crs"] = {"type": "name", "properties": {"name": system}}
        return head


class CocoDataSet:
    lists = "images", "annotations"

    def __init__(self, category: str, is_plain: bool) -> None:
        self._category, self._is_plain = category, is_plain
        self._images = self._annotations = 0

    def add(self, sheet: Sheet, name: str) -> Iterator[Entry]:
        self._images += 1
        height, width = sheet.outlines.size
        if self._is_plain and name and "page" in sheet.about:
            # Under the stack's own name, a loader would open its first page for each.
            name = f"{PurePosixPath(name).with_suffix('')}_{sheet.about['page']:05}.png"
        image = {"id": self._images, "file_name": name, "width": width, "height": height}
        yield "images", image if self._is_plain else {**image, **sheet.about}
        for one in sheet.outlines.annotations():
            self._annotations += 1
            numbers = {"id": self._annotations, "image_id": self._images, "category_id": 1}
            if self._is_plain:
                del one["label"]
            yield "annotations", numbers | one

    def head(self) -> Json:
        category = {"id": 1, "name": self._category}
        category |= {"supercategory": self._category} if self._is_plain else {}
        return {"info": {}, "licenses": [], "categories": [category]}


Collection = FeatureCollection | CocoDataSet


def collection_for(form: Form, category: str) -> Collection:
    return CocoDataSet(category, form.is_plain) if form.is_coco else FeatureCollection()


def document(sheets: Iterable[Sheet], form: Form, category: str) -> Json:
    collection = collection_for(form, category)
    lists: Json = {name: [] for name in collection.lists}
    for sheet in sheets:
        for name, item in collection.add(sheet, ""):
            lists[name].append(item)
    return collection.head() | lists
