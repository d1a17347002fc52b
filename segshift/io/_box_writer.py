"""Writing box files: our CSV, and OTB's text format, which counts pixels from 1."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from segshift.io._writing import replacing
from segshift.tracking._step import Step

BOX_SUFFIXES = (".csv", ".txt")
_CSV_HEADER = "frame,time,id,x,y,w,h,confidence,state"


def box_paths(path: Path, targets: int) -> list[Path]:
    """The files that hold the boxes: OTB's format needs one for each target."""
    if targets == 1 or path.suffix.lower() == ".csv":
        return [path]
    return [path.with_suffix(f".{number}{path.suffix}") for number in range(1, targets + 1)]


@contextmanager
def box_writer(path: Path, targets: int) -> Iterator[Callable[[int, float, Sequence[Step]], None]]:
    """A function that records a frame's number, its time and its targets' steps."""
    is_csv = path.suffix.lower() == ".csv"
    with ExitStack() as stack:
        files = [
            stack.enter_context(stack.enter_context(replacing(one)).open("w", newline="\n"))
            for one in box_paths(path, targets)
        ]
        if is_csv:
            print(_CSV_HEADER, file=files[0])

        def write(frame: int, time: float, steps: Sequence[Step]) -> None:
            for target, step in enumerate(steps):
                x, y, w, h = step.box
                if is_csv:
                    numbers = _join(x, y, w, h, step.confidence)
                    state = "lost" if step.lost else "tracked"
                    print(f"{frame},{time:.4f},{target + 1},{numbers},{state}", file=files[0])
                else:
                    print(_join(x + 1, y + 1, w, h), file=files[target])

        yield write


def _join(*numbers: float) -> str:
    return ",".join(f"{number:.2f}".rstrip("0").rstrip(".") for number in numbers)
