"""Whether a network's blocks fit each other, its inputs and its layers."""

from dataclasses import replace

import numpy as np

from gcnet.core.network import blocks
from gcnet.core.network.definition import MAX_COMMANDS, Network
from gcnet.core.network.orbit_blocks import Elements, Goal, Primer
from gcnet.core.network.program import registers_for

MAX_BLOCKS = 24


def _is_sound(block: blocks.FeatureBlock | blocks.HeadBlock, network: Network) -> bool:
    inputs, points = len(network.origin), isinstance(network.head[0], blocks.Direction | blocks.Cone | Primer)
    if not (np.abs(np.hstack([0.0, *vars(block).values()])) <= 1e30).all():
        return False
    match block:
        case blocks.Zoom(floor, positions, velocities):
            return 1e-9 <= floor <= 1e3 and _are_inputs(positions + velocities, inputs)
        case blocks.Lead(soon, gain, positions, velocities):
            paired = len(positions) == len(velocities) and _are_inputs(positions + velocities, inputs)
            return paired and 1e-8 <= soon <= 1e3 and 0 < gain <= 1e3
        case blocks.Previous(width):
            return 0 < width <= network.commands
        case Elements(goal, floor, gain, near, reach, clock):
            primer, sizes = network.head[0], all(1e-9 <= size <= 1e9 for size in (floor, gain, near, reach or 1.0))
            same = isinstance(primer, Primer) and primer == replace(
                primer, goal=goal, floor=floor, reach=reach, clock=clock
            )
            known = len(goal) == len(Goal._fields) and goal[0] in range(1, 32) and max(map(abs, goal[1:])) <= 1
            return block is network.orbit and same and sizes and known and inputs >= 6 and _are_inputs((clock,), inputs)
        case Primer(soft=soft, low=low):
            return block is network.head[0] and bool(network.orbit) and 1e-9 <= soft <= 1e3 and 0 <= low <= 1
        case blocks.Derived(words):
            alone = sum(isinstance(each, blocks.Derived) for each in network.features) == 1
            whole = len(words) > 3 and len(words) == 3 + sum(words[:3]) and all(0 <= word < 2**32 for word in words)
            return alone and whole and 0 < block.width < 256 and block.program.is_sound(inputs, registers_for(inputs))
        case blocks.Direction():
            return block is network.head[0]
        case blocks.Cone(reach, axis):
            return block is network.head[0] and inputs >= 3 and 0 < reach <= 1e3 and len(axis) == 3 and any(axis)
        case blocks.Slew(step):
            return points and 1e-9 <= step <= 1e3
        case blocks.Interval(low, high):
            return low <= high
        case blocks.Ball(radius, gives):
            return 1e-12 <= radius <= 1e12 and isinstance(gives, int) and 2 <= gives <= 3
        case blocks.Rate(step, low, high):
            return 1e-12 <= step <= 1e12 and -1e12 <= low <= high <= 1e12
        case blocks.Trim(depth):
            return 0 <= depth <= 1
        case _:
            return points


def _are_inputs(indices: tuple[int, ...], inputs: int) -> bool:
    return len(set(indices)) == len(indices) and all(isinstance(i, int) and 0 <= i < inputs for i in indices)


def blocks_fault(network: Network) -> str | None:
    """What keeps the blocks from giving commands, if anything."""
    head, outputs = network.head, len(network.layers[-1].bias)
    if (
        len(network.features) + len(head) > MAX_BLOCKS
        or network.commands > MAX_COMMANDS
        or not (head and head[0].gives)
    ):
        return f"it needs at most {MAX_BLOCKS} blocks, and a head that gives 1 to {MAX_COMMANDS} commands"
    if (taken := sum(block.takes for block in head)) != outputs:
        return f"its head takes {taken} outputs, and its last layer has {outputs}"
    if len(network.command_names) != network.commands:
        return "it needs a name for each of its controls"
    unsound = (block for block in (*network.features, *head) if not _is_sound(block, network))
    return next((f"its block {block} is out of place or out of range" for block in unsound), None)
