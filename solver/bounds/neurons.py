"""Branch and bound on neurons, over batches of cells."""

from __future__ import annotations

import os, json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernel.dual import *
from ..strategy import Strategy
from .attack import Attack
from .cells import Cells, curved, try_to_close
from .search import News
from .task import Task

P = dict(B=32, steps=20, rate=.2, decay=.93, scale=.05, k=4, lsteps=2, lrate=.3, score=0, T=0, tsteps=5, trate=.2, tdecay=.9, tscale=.05, comb=0, tk=0, warm=1, rootT=1, rsteps=20)


class NeuronSearch:
    def __init__(self, task: Task, attack: Attack, strategy: Strategy, cells: Mapping[str, Any] | None = None) -> None:
        self.task, self.attack = task, attack
        self.stack = [Cells(**cells) if cells else Cells.of(task)]
        self.visited = 0
        self.scale = 0.0
        self.lps = 0
        T = len(task.plan.tracked)
        self.warm = np.full((2 * T, T), UNSET) if P["T"] or P["rootT"] else None
        self.layer = np.searchsorted([x.start for x in task.network.layers], task.plan.tracked, "right")

    def open_cells(self) -> dict[str, Any]:
        return vars(Cells.joined(self.stack)) if self.stack else {"share": np.zeros(0)}

    def pop(self, count: int) -> Cells:
        taken = []
        while count and self.stack:
            top = self.stack.pop()
            if len(top) > count:
                self.stack.append(top[:-count])
                top = top[-count:]
            taken.append(top)
            count -= len(top)
        return Cells.joined(taken[::-1])

    def tighten(self, cells, steps, chosen=None):
        task = self.task
        for layer in np.unique(self.layer)[:-1]:
            slots = np.flatnonzero(self.layer == layer)
            mask = curved(task, cells) if chosen is None else curved(task, cells) & chosen
            cell, slot = np.nonzero(mask[:, slots] & (cells.lower <= cells.upper).all(axis=1)[:, None])
            if not len(cell):
                continue
            slot = slots[slot]
            width = (cells.upper - cells.lower)[cell, slot]
            side = np.tile([0, 1], len(cell))
            c2, s2 = np.repeat(cell, 2), np.repeat(slot, 2)
            o = Objectives(c2, task.plan.tracked[s2], 1.0 - 2 * side, 2 * s2 + side, np.repeat(width, 2) * P["tscale"], side * 0 + np.inf)
            b = optimise(task.plan, cells.lower, cells.upper, cells.imposed, self.warm if P["warm"] else None, o, Ascent(steps, P["trate"], P["tdecay"])).bound
            cells.lower[cell, slot] = np.maximum(cells.lower[cell, slot], b[::2])
            cells.upper[cell, slot] = np.minimum(cells.upper[cell, slot], -b[1::2])
        return cells[(cells.lower <= cells.upper).all(axis=1)]

    def advance(self) -> News:
        task = self.task
        cells = self.pop(P["B"])
        first = not self.visited
        self.visited += len(cells)
        if first and P["rootT"]:
            cells = cells[try_to_close(task, cells, 0, Ascent(30, .3, .93)).bound <= 0]
            for _ in range(P["rootT"]):
                cells = self.tighten(cells, P["rsteps"])
        elif P["T"]:
            sol = try_to_close(task, cells, self.scale, Ascent(P["steps"], P["rate"], P["decay"]), True)
            keep = sol.bound <= 0
            cells, lam = cells[keep], sol.lam[keep]
            chosen = None
            if P["tk"] and len(cells):
                imp = np.abs(lam) * np.where(curved(task, cells), -cells.lower * cells.upper / (cells.upper - cells.lower + 1e-300), 0)
                chosen = imp >= np.sort(imp, axis=1)[:, -min(P["tk"], imp.shape[1])][:, None]
            cells = self.tighten(cells, P["tsteps"], chosen)
        if not len(cells):
            return News(not self.stack)
        sol = try_to_close(task, cells, self.scale, Ascent(P["steps"] * (3 if first else 1), P["rate"], P["decay"]), True)
        keep = sol.bound <= 0
        cells, bound, lam, primal, point = cells[keep], sol.bound[keep], sol.lam[keep], sol.primal[keep], sol.point[keep]
        if first: self.root = (bound.round(3).tolist(), curved(task, cells).sum(axis=1).tolist())
        if not len(cells):
            return News(not self.stack)
        if self.attack.is_due():
            self.attack.round(task, point[np.argsort(bound)])
        open_ = curved(task, cells)
        doubt = ""
        if not (more := open_.any(axis=1)).all():
            from ..lp import decide
            for i in np.flatnonzero(~more):
                lower, upper = task.lower.copy(), task.upper.copy()
                lower[task.plan.tracked], upper[task.plan.tracked] = cells.lower[i], cells.upper[i]
                checks = task.network.size - task.plan.checks + np.flatnonzero(cells.imposed[i, -task.plan.checks :])
                outcome = decide(task.network, lower, upper, checks, 5.0)
                self.lps += 1
                if not outcome.refuted:
                    doubt = "the property lies within rounding error of its threshold"
                    if outcome.point is not None:
                        self.attack.offer(task, outcome.point)
            cells, bound, lam, primal, open_ = cells[more], bound[more], lam[more], primal[more], open_[more]
            if not len(cells):
                return News(not self.stack, doubt=doubt)
        l, u = cells.lower.astype(np.float32), cells.upper.astype(np.float32)
        lam = lam * (1 - task.network.slope[task.plan.tracked]).astype(np.float32)
        width = u - l + np.float32(1e-30)
        gap = np.abs(l * u / width)
        self.scale = P["scale"] * float((np.abs(lam) * width)[open_].mean())
        z = np.clip(primal, l, u)
        at = np.minimum(u * (z - l), -l * (u - z)) / width
        neg = np.maximum(-lam, 0) + 1e-3 * np.abs(lam) + 1e-12
        score = {0: lambda: neg * gap, 1: lambda: neg * (at + .05 * gap), 2: lambda: np.abs(lam) * gap, 3: lambda: neg * (at + .5 * gap), 4: lambda: (neg + .3 * np.abs(lam)) * (at + .2 * gap),
          5: lambda: (neg + .3 * np.abs(lam)) * (at + .2 * gap) / (np.abs(lam) * width * open_ @ (self.layer[:, None] == self.layer).astype(np.float32) + 1e-20) * .7 ** self.layer,
          6: lambda: gap * 1e-3 ** self.layer.astype(float) * (np.abs(lam) + 1e-20)}[P["score"]]()
        score = np.where(open_, score, -1)
        k = min(P["k"], score.shape[1])
        top = np.argpartition(-score, k - 1, axis=1)[:, :k]
        each = np.arange(len(cells))
        top = np.where(open_[each[:, None], top], top, score.argmax(axis=1)[:, None])
        kids = self.split(cells, np.repeat(each, k), top.ravel(), lam)
        if k > 1:
            b = try_to_close(task, kids, self.scale, Ascent(P["lsteps"], P["lrate"], .8)).bound.reshape(-1, k, 2)
            gain = np.maximum(np.minimum(b, 0) - bound[:, None, None], 1e-3 * -bound[:, None, None])
            merit = {0: lambda: gain.prod(axis=2), 1: lambda: b.min(axis=2), 2: lambda: b.sum(axis=2), 3: lambda: b.max(axis=2)}[P["comb"]]()
            best = merit.argmax(axis=1)
            b = b[each, best].ravel()
            index = ((each * k + best)[:, None] * 2 + [0, 1]).ravel()
            order = np.argsort(-b)
            kids = kids[index[order][b[order] <= 0]]
        if len(kids):
            self.stack.append(kids)
        return News(not self.stack, doubt=doubt)

    def split(self, cells, parent, slot, lam):
        kids = cells[np.repeat(parent, 2)]
        kids.share[:] /= 2
        even = 2 * np.arange(len(parent))
        smooth = self.task.network.smooth[self.task.plan.tracked[slot]]
        at = np.where(smooth, (cells.lower[parent, slot] + cells.upper[parent, slot]) / 2, 0.0)
        kids.lower[even, slot] = kids.upper[even + 1, slot] = at
        kids.imposed[even, slot], kids.imposed[even + 1, slot] = 1, -1
        pos, t = np.maximum(lam[parent, slot], 0) * ~smooth, np.clip(cells.theta[parent, slot], 0, 1)
        kids.theta[even, slot], kids.theta[even + 1, slot] = UNSET - pos * (1 - t), UNSET - pos * t
        return kids
