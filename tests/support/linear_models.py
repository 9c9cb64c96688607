"""Random linear models with random limits and events, and their exact flights by the matrix exponential."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from gcnet.sim import Command

DURATION, LOOKS = 4.0, 400  # in each period
TEXT = """
from gcnet.core.modelling import *
import numpy as np

A, B = np.array({A}), np.array({B})
model = Model(
    states={{"x y p q": "m"}},
    controls={{"push": Between(-1, 1)}},
    rates=lambda s, u: A @ vector(*s) + B * u.push,
    starts={{"x y p q": Between(0.5, 1.0)}},
    {ending},
    cost=Cost("effort", "s", lambda u: u.push**2),
    along={{
        "clear": AtLeast(lambda s: {clear}, {radius}),
        "swing": AtMost(lambda s: abs(dot({normal}, vector(*s))), {most}),
    }},
    at_end={{"rest": AtMost(lambda s: norm(s.p, s.q), {rest})}},
    period={period},
    reversals=10**6,  # a random law may ring, and only the motion is compared
    roughness=2,
)
"""


class Exact(NamedTuple):
    """One flight a row. `values` has rest, clear and swing, and `depth` how far a flight would get into its event."""

    times: np.ndarray
    values: np.ndarray
    depth: np.ndarray


class LinearModel:
    """A slow and a fast mode, mixed. The limits lie where about one flight in four breaks each."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        slow, fast, mix = random.uniform(1, 2), random.uniform(4, 14), np.eye(4) + 0.2 * random.normal(size=(4, 4))
        modes = np.diag([slow, 0, fast], 1) - np.diag([slow, 0, fast], -1) + np.diag(random.uniform(-0.1, 0.1, 4))
        self.A, self.B, self.gains = mix @ modes @ np.linalg.inv(mix), *random.normal(size=(2, 4))
        self.period, self.normal = float(random.choice([0.2, 0.25, 0.5])), random.normal(size=4)
        self.square, self.by_event, self.reach = seed % 2, seed % 4 > 1, 0.0
        self.obstacle, self.goal = ((expm(self.A * time) @ np.full(4, 0.75))[:2] for time in (1.0, 2.2))
        starts = random.uniform(0.5, 1.0, (200, 4))
        self.reach = float(np.quantile(-self.fly(starts).depth, 0.8)) * self.by_event
        rest, clear, swing = self.fly(starts).values.T
        widest = 1.01 * np.abs(self.normal @ np.where(self.normal[:, None] * [1, -1] > 0, 1.0, 0.5)).max()
        self.limits = np.array(
            [np.quantile(rest, 0.75), np.quantile(clear, 0.25), max(np.quantile(swing, 0.75), widest)]
        )

    @property
    def text(self):
        (x, y), (rest, radius, most) = self.obstacle.tolist(), self.limits.tolist()
        event = f"ends_when=lambda s: norm(s.x - {self.goal[0]}, s.y - {self.goal[1]}) <= {self.reach}, within"
        return TEXT.format(
            **{name: getattr(self, name).tolist() for name in ("A", "B", "normal")},
            ending=f"{event if self.by_event else 'duration'}={DURATION}",
            clear=f"{'maximum' if self.square else 'norm'}(abs(s.x - {x}), abs(s.y - {y}))",
            radius=radius,
            most=most,
            rest=rest,
            period=self.period,
        )

    def start(self, flights):
        pass

    def command(self, inputs):
        return Command(np.tanh(0.3 * self.gains @ inputs[:4])[None])

    def fly(self, starts):
        whole = np.zeros((5, 5))
        whole[:4, :4], whole[:4, 4] = self.A, self.B
        moves = expm(np.linspace(0, self.period, LOOKS + 1)[1:, None, None] * whole)[:, :4]
        path = [starts.T[None]]
        for _ in range(round(DURATION / self.period)):
            path.append(moves @ np.vstack([path[-1][-1], self.command(path[-1][-1]).values]))
        path, flights = np.concatenate(path).transpose(0, 2, 1), np.arange(len(starts))
        depth = self.reach - np.linalg.norm(path[..., :2] - self.goal, axis=2)
        last, part = np.where((depth >= 0).any(axis=0), (depth >= 0).argmax(axis=0), len(path) - 1), 1.0
        if self.reach:
            before, after = depth[last - 1, flights], depth[last, flights]
            part = np.where(after >= 0, before / (before - after), 1.0)
        end = path[last - 1, flights] + np.c_[part] * (path[last, flights] - path[last - 1, flights])
        path = np.where((np.arange(len(path))[:, None] < last)[..., None], path, end)
        clear = np.linalg.norm(path[..., :2] - self.obstacle, np.inf if self.square else 2, axis=2).min(axis=0)
        values = np.column_stack([np.linalg.norm(end[:, 2:], axis=1), clear, np.abs(path @ self.normal).max(axis=0)])
        return Exact((last - 1 + part) * self.period / LOOKS, values, depth.max(axis=0))
