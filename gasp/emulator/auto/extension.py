"""Carrying a tree that was fitted to a pilot subset of the runs over to all of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.core.priors import Reference
from gasp.core.search import Search
from gasp.emulator.auto import tuning
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import (
    Average,
    Components,
    Inflated,
    Part,
    Separate,
    Transformed,
    column,
    split_components,
)
from gasp.emulator.tree.process import Process

#: From a process on the pilot, every run's outputs, and any noise variances that the user gave for them.
Extend = Callable[[Process, Array, Array | None], Process]


@dataclass(frozen=True)
class Extension:
    points: Points
    block: Block  # every run, at the cells that parameters are estimated from
    pilot: Index
    options: Options
    noise: Array | None = None  # given variances: runs × cells that vary, or one column for them all

    def exact(self, part: Part, subset: Index) -> Part:
        """Conditioned on the runs in `subset`, with the same parameters."""
        return self._walk(part, self.block, self.noise, partial(self._on, subset))

    def by_neighbours(self, part: Part, afresh: bool = False) -> Part:
        """The leading member of each average, with parameters that suit predictions from near neighbours.

        The search for those starts from the pilot's, unless it is made `afresh`.
        """

        def extend(process: Process, y: Array, noise: Array | None) -> Process:
            process = self._on(np.arange(len(y)), process, y, noise)
            process = replace(process, neighbours=tuning.NEIGHBOURS)
            return _refined(self._with_any_noise(process), y, afresh)

        return self._walk(_leading(part), self.block, self.noise, extend)

    def _walk(self, part: Part, block: Block, noise: Array | None, extend: Extend) -> Part:
        if isinstance(part, Process):
            return extend(part, block.values, None if noise is None else noise[:, 0])
        if isinstance(part, Transformed | Inflated):
            inner = part.inner(block) if isinstance(part, Transformed) else block
            return replace(part, part=self._walk(part.part, inner, noise, extend))
        if isinstance(part, Average):
            return replace(part, parts=tuple(self._walk(one, block, noise, extend) for one in part.parts))
        if isinstance(part, Separate):
            by_cell = noise is not None and noise.shape[1] > 1
            return Separate(
                tuple(
                    self._walk(
                        one,
                        column(block.values, c),
                        noise[:, [c]] if by_cell and noise is not None else noise,
                        extend,
                    )
                    for c, one in enumerate(part.parts)
                )
            )
        scores = part.scores_of(block, self.pilot)
        leading = self._walk(part.leading, Block(scores, part.score_block.columns), None, extend)
        assert isinstance(leading, Separate)
        return Components(
            scores, leading, self._walk(part.rest, split_components(scores, block)[1], None, extend)
        )

    def _on(self, subset: Index, process: Process, y: Array, noise: Array | None) -> Process:
        """With the same parameters. A process that passes over runs on a limit goes on doing so."""
        training, rows = process.training, subset
        if process.rows is not None:
            on_limit = np.isin(y[subset, 0], y[np.delete(self.pilot, process.rows), 0])
            rows = np.union1d(subset[~on_limit], self.pilot[process.rows])
        is_whole = len(rows) == len(y)
        points = self.points if is_whole else self.points[rows]
        if training.noise is None:
            noise = None
        elif noise is None:
            noise = np.broadcast_to(process.noise(points) / process.model.nugget, len(points)).copy()
        else:
            noise = noise[rows] * training.noise.mean() / process.own(noise[self.pilot]).mean()
        return replace(
            process,
            training=replace(training, points=points, noise=noise),
            rows=None if is_whole else rows,
            subset=None if len(subset) == len(y) else subset,
            starts=(),
        )

    def _with_any_noise(self, process: Process) -> Process:
        """Faint noise shows only between near neighbours."""
        model, objective = process.model, process.objective
        is_said = self.options.nugget is not None or self.options.noise is not None
        if is_said or objective.free[-1] or process.noise_is_error:
            return process
        return replace(
            process,
            model=replace(model, nugget=max(model.nugget, model.jitter, 1e-10), jitter=0.0),
            objective=with_free_nugget(objective, self.options.min_nugget),
        )


def _leading(part: Part) -> Part:
    if isinstance(part, Average):
        return _leading(part.parts[int(part.weights.argmax())])
    if isinstance(part, Transformed | Inflated):
        return replace(part, part=_leading(part.part))
    if isinstance(part, Separate):
        return Separate(tuple(map(_leading, part.parts)))
    if isinstance(part, Components):
        return replace(
            part, leading=Separate(tuple(map(_leading, part.leading.parts))), rest=_leading(part.rest)
        )
    return part


def _refined(process: Process, y: Array, afresh: bool) -> Process:
    if not process.objective.free.any():
        return process
    objective = replace(
        process.objective,
        priors=tuple(prior for prior in process.objective.priors if not isinstance(prior, Reference)),
        tolerance=tuning.REFINING_TOLERANCE,
        max_iterations=tuning.REFINING_ITERATIONS,
        negligible_error=0.0,
    )
    response = process.training.response(process.own(y))[0]
    start, sites = process.model, process.training.sites
    if afresh:
        start = objective.start(start, start.kernel.restarted(sites.x, response.means), start.vector[-1])
    estimate = Search(sites, response, process.neighbours).optimise(start, objective)
    return replace(process, model=estimate.model, objective_value=estimate.value)
