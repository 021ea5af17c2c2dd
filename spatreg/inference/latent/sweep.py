"""The moves that work on a map of any size."""

import math
from typing import NamedTuple

import numpy as np

from spatreg.inference.latent.proposal import Candidate, Frame, Point, Proposal
from spatreg.linalg.arrays import Array

_MOST_LEAPS = 40


def accepts(generator: np.random.Generator, log_ratio: float) -> tuple[bool, float]:
    """The Metropolis–Hastings decision, and the chance that it had."""
    chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0))
    return generator.random() < chance, chance


class _State(NamedTuple):
    point: Point
    frame: Frame
    move: tuple[Array, Array]


class Sweep:
    """Moves θ with z held, which carries x along; then z, by Hamiltonian dynamics.

    θ *jumps* to a fresh proposal and, if jumps are often refused, also takes a random-walk step.
    """

    def __init__(self, proposal: Proposal, generator: np.random.Generator) -> None:
        self._proposal, self._generator = proposal, generator
        self._candidates: list[Candidate] = []
        self._state: _State | None = None
        self._angle, self._stride, self._jumping = math.pi / 3, 1.0, 0.5

    def __call__(self, point: Point, gain: float) -> Point:
        """The next point. While `gain` is positive, the moves are tuned at that rate."""
        generator, proposal, state = self._generator, self._proposal, self._state
        if state is None or state.point is not point:
            frame = proposal.frame(point.candidate)
            assert frame is not None
            state = self._place(frame, point.white)
        size = len(point.candidate.position)
        if size and generator.random() < 10 * self._jumping + 0.1:
            self._candidates = self._candidates or proposal.draw(generator, 32)
            fresh = self._candidates.pop()
            state, chance = self._move(state, fresh, point.candidate.proposal - fresh.proposal)
            self._jumping += gain / 2 * (chance - self._jumping)
        if size and self._jumping < 0.6:
            step = (
                self._stride
                * 3 ** generator.uniform(-1, 1)
                * proposal.jumps.root
                @ generator.standard_normal(size)
            )
            (near,) = proposal.describe((state.point.candidate.position + step)[None])
            state, chance = self._move(state, near, 0)
            self._stride *= math.exp(2 * gain * (chance - 0.35))
        self._state, chance = self._glide(state)
        self._angle = min(self._angle * math.exp(gain * (chance - 0.9)), 1.5)
        return self._state.point

    def fresh(self, candidate: Candidate) -> Point | None:
        """The candidate with a draw from its frame, if it has one."""
        if (frame := self._proposal.frame(candidate)) is None:
            return None
        return self._place(frame, self._generator.standard_normal(len(frame.normal.scales))).point

    def _place(self, frame: Frame, white: Array) -> _State:
        move = frame.move(white)
        log_density = frame.level + frame.excess(white, *move)
        return _State(Point(frame.candidate, white, frame.mean + move[0], log_density), frame, move)

    def _move(self, now: _State, candidate: Candidate, hastings: float) -> tuple[_State, float]:
        if (frame := self._proposal.frame(candidate)) is None:
            return now, 0.0
        new = self._place(frame, now.point.white)
        gain = new.point.log_density - now.point.log_density
        accepted, chance = accepts(self._generator, gain + hastings)
        return new if accepted else now, chance

    def _glide(self, now: _State) -> tuple[_State, float]:
        """About a quarter turn of (z, momentum), which solves the Gaussian part exactly.

        The frame's excess gives a kick after every small angle.
        """
        generator, frame = self._generator, now.frame
        turn = math.pi / 2 * generator.uniform(0.8, 1.2)
        # An occasional short step escapes the places that are too stiff for the usual one.
        longest = self._angle / (4 if generator.random() < 0.05 else 1)
        leaps = math.ceil(
            turn / longest * (0.1 + self._proposal.roughness(frame.candidate)) ** 0.25
        )
        angle, leaps = turn / leaps, min(leaps, _MOST_LEAPS)
        cos, sin = math.cos(angle), math.sin(angle)
        white = now.point.white
        momentum = generator.standard_normal(len(white))
        before = now.point.log_density - float(white @ white + momentum @ momentum) / 2
        momentum += angle / 2 * frame.force(white, *now.move)
        for leap in range(leaps, 0, -1):
            white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            if leap > 1:
                momentum += angle * frame.force(white, *frame.move(white))
        new = self._place(frame, white)
        momentum += angle / 2 * frame.force(white, *new.move)
        after = new.point.log_density - float(white @ white + momentum @ momentum) / 2
        accepted, chance = accepts(generator, after - before)
        return new if accepted else now, chance
