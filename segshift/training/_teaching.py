"""Teach `objects` from labelled images: learn, check, keep the best weights, and calibrate.

`train` fine-tunes the whole network, with the loss and the loop that fitted it: Muon on batches of
12 crops of 112 pixels, with the normalisation fixed. The result keeps 15% of the first weights
(Wortsman et al., CVPR 2022), so that it forgets less.

A trained model differs from the shipped one:

- View: has fixed axes, so colour and sign can tell objects apart. The bands are brought to like
  ranges. The first axis is the mixture that varies most across the labels' outlines, compared with
  elsewhere; up to 15 principal axes of the rest follow.
- Scale: sees objects at 18 to 22 pixels, and thin ones at up to 44, but enlarges at most twice.
  Each image's size is elected as in `_sizes.py`, from that scale and favouring the labels' size. It
  always looks twice.
- Crops: are turned, mirrored, scaled, blurred, noisy and lit otherwise. A quarter are negatives,
  which keeps it right on images of the other sign, unless there turn out to be unlabelled objects
  of that sign.
- Partial labels: make the rest a weak background, whose weight falls to 0 where the network itself
  sees an object. The warning counts the unlabelled objects that it sees after 120 steps, with a
  lowered threshold.
- Weights: are scored ten times on what was held out, by `ap` up to an IoU of 0.8. The latest are
  kept that come within chance of the best.
- Confidence: has its last layer fitted again on what was held out, at three scales, with the
  earlier weights as a prior.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from threading import Event

import numpy as np
import torch

from segshift._errors import InputError, abridged, counted
from segshift._runtime._parallel import Progress
from segshift._types import Array
from segshift.networks._model import Model, Voter, properties_of, voter_of
from segshift.networks._network import Network
from segshift.training._augmentation import Variety
from segshift.training._examples import Labelled, hold_out, lesson_for
from segshift.training._export import onnx_file, unet_graph
from segshift.training._held_out import HeldOut, Inspection
from segshift.training._options import TrainOptions
from segshift.training._votes import Student

_CHECKS, _LEAST_INTERVAL = 10, 25  # in a training, and the steps between two
_INSPECTED_STEP = 120  # by which it knows the objects' look, but not yet each one by heart
_LENIENCE = 1.5  # log odds: where a fifth of the objects have labels, the others still show
_CHANCE = 0.5  # over the root of their number: so much a score of held-out objects may vary
_FEW_HELD_OUT = 10


class Teacher:
    """A teacher checks the images when it is made, and `run` then takes the long time.

    `say` is given progress, notes and warnings.
    """

    def __init__(
        self, images: Sequence[Labelled], options: TrainOptions, say: Callable[[str], None]
    ) -> None:
        if not any(one.objects for one in images):
            raise InputError("The labels are empty: no object is marked in them.")
        self._options, self._say, self._notes = options, say, list[str]()
        self._rng, self._start = np.random.default_rng(options.seed), voter_of(options.model)
        for reading in dict.fromkeys(one.reading for one in images if one.reading):
            names = abridged([one.name for one in images if one.reading == reading])
            self._note("Note", f"The labels of {names} are {reading}.")
        if empty := [one.name for one in images if not one.objects]:
            use = "left out" if options.partial else "taught as background"
            self._note("Note", f"No object is labelled in {abridged(empty)}, which is {use}.")
        self._images = [one for one in images if one.objects or not options.partial]
        self._lesson = lesson_for(self._images, options.bands, self._start.lesson)
        parts = hold_out(self._images, self._rng)
        self._held_out = HeldOut(self._images, parts, options.partial)
        self._examples = [
            one.example(self._lesson, part)
            for one, part in zip(self._images, parts, strict=True)
            if not part.all()
        ]

    def run(self, stop: Event, progress: Progress) -> Model:
        """Return the best model, after all the steps or as soon as it can after `stop` is set."""
        objects, held_out = sum(one.objects for one in self._images), self._held_out
        self._say(
            f"Training on {counted(objects, 'object')} in {counted(len(self._images), 'image')}; "
            f"{held_out.count} of them are held out."
        )
        with _one_thread_each(), progress("Training", self._options.steps) as advance:
            weights, kept_step, steps = self._learn(stop, advance)
        voter, before, after = self._voter(weights), None, None
        if held_out.count:
            voter = replace(voter, perceptron=held_out.calibrated(voter))
            before, after = held_out.ap50(self._start), held_out.ap50(voter)
        self._judge(before, after)
        scores = {"ap50_before": before, "ap50_after": after, "held_out_objects": held_out.count}
        settings = {"images": len(self._images), "objects": objects, "steps": steps}
        settings |= {"kept_step": kept_step, "seed": int(self._options.seed)}
        settings |= {"partial": self._options.partial}
        graph = unet_graph(weights, {"votes": 0})
        record = {"scores": scores, "settings": settings, "notes": self._notes}
        about = properties_of(graph.SerializeToString(), self._lesson, voter.perceptron, **record)
        return Model(onnx_file(graph, about))

    def _learn(self, stop: Event, advance: Callable[[], None]) -> tuple[dict[str, Array], int, int]:
        """Return the best weights, the step that had them, and the number of steps taken.

        Later weights are mostly better, so they count as the best unless they score clearly less.
        """
        steps, variety = self._options.steps, Variety.around(self._lesson)
        student = Student(self._start, self._examples, variety, self._options, self._rng)
        interval, learning = max(steps // _CHECKS, _LEAST_INTERVAL), student.learn()
        kept, highest, step = (student.weights(), 0), 0.0, 0
        while step < steps and not stop.is_set():
            with _stopping_on_ctrl_c(stop):
                for step, _ in learning:
                    advance()
                    if step == min(_INSPECTED_STEP, steps // 2 + 1):
                        self._inspect(student)
                    if step % interval == 0 or stop.is_set():
                        break
            weights, merit = student.weights(), -1.0
            with _stopping_on_ctrl_c(stop):
                merit = self._check(weights, step)
            highest = max(highest, merit)
            if merit >= highest - _CHANCE / max(self._held_out.count, 1) ** 0.5:
                kept = weights, step
        if step < steps:
            self._note(
                "Note", f"Training was stopped at step {step}. The model is the best so far."
            )
        return *kept, step

    def _check(self, weights: Mapping[str, Array], step: int) -> float:
        """Report on the weights, and return their merit."""
        report = f"Step {step} of {self._options.steps}"
        if not self._held_out.count:
            self._say(report)
            return 0.0
        trial = self._held_out.trial(self._voter(weights))
        self._say(f"{report}: ap50 {trial.ap(self._start.perceptron):.2f}")
        return trial.merit(self._start.perceptron)

    def _inspect(self, student: Student) -> None:
        """Warn of objects without labels. If they are the others' negatives, show no more such."""
        weights = student.weights()
        weights["votes.bias"][:4] += _LENIENCE
        seen = Inspection.of(self._voter(weights), self._images)
        if seen.is_many(seen.opposite):
            student.variety = student.variety._replace(inverted=0)
        if seen.is_many(seen.unlabelled) and not self._options.partial:
            self._note(
                "Warning",
                f"The labels look partial: beside {seen.labelled} labelled objects, about "
                f"{seen.unlabelled} like them have none, and are taught as background. If those "
                "count too, train again with `partial`.",
            )

    def _judge(self, before: float | None, after: float | None) -> None:
        if before is None or after is None:
            self._note("Warning", "There are too few objects to hold any out and score the model.")
        elif after < before:
            earlier = "the earlier model" if self._options.model else "the shipped model"
            self._note(
                "Warning",
                f"Training made it worse on what was held out: ap50 {after:.3f}, from "
                f"{before:.3f}. Use {earlier}, or check the labels and label more.",
            )
        elif (count := self._held_out.count) < _FEW_HELD_OUT:
            self._note("Note", f"The scores are rough, with {counted(count, 'object')} held out.")

    def _voter(self, weights: Mapping[str, Array]) -> Voter:
        network = Network(onnx_file(unet_graph(weights, {"votes": 0}), {}), ["votes"])
        return Voter(network, self._start.perceptron, self._lesson)

    def _note(self, kind: str, sentence: str) -> None:
        self._notes.append(sentence)
        self._say(f"{kind}: {sentence}")


@contextmanager
def _stopping_on_ctrl_c(stop: Event) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        stop.set()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Give each shard one thread, so that sums have one order whatever the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
