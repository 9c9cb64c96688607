"""What can be set in each ground stage. The defaults are the `quick` preset of an ideal mission."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from gcnet.core.arguments import checked, validated

Fraction = Annotated[float, Field(ge=0.0, lt=1.0)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with `update` applied and checked: pydantic's own takes any name and any value."""
        stated = {name: getattr(self, name) for name in self.model_fields_set}
        return validated(type(self), stated | dict(update or {}))


@checked
class GenerationSettings(Settings):
    """How many optimal trajectories of each family to generate."""

    bundle_trajectories: NonNegativeInt = 8_000
    """The paper's bundles, in equal shares."""
    tube_trajectories: NonNegativeInt = 16_000
    """Short arcs that surround the reference in every direction."""
    spread_trajectories: NonNegativeInt = 8_000
    """Whole flights from the mission's spread of starts."""
    tube_width: PositiveFloat = 2.5
    """The tube's radius at the start, in standard deviations of the spread."""
    points: Annotated[int, Field(ge=2, le=10_000)] = 64
    """Samples a trajectory."""
    spacing: Literal["even", "arrival"] = "arrival"
    """Even in time, as in the paper, or at random and denser towards arrival."""
    validation_share: Annotated[float, Field(gt=0.0, lt=0.5)] = 0.04
    test_share: Annotated[float, Field(ge=0.0, lt=0.5)] = 0.04


@checked
class TrainingSettings(Settings):
    """Behavioural cloning."""

    width: Annotated[int, Field(ge=1, le=1024)] = 64
    depth: Annotated[int, Field(ge=1, le=12)] = 3
    """Hidden layers."""
    activation: Literal["softplus", "tanh", "sigmoid", "relu", "sine"] = "softplus"
    zoom: NonNegativeFloat = 0.004
    """The share of the flight, before arrival, down to which the zoom features resolve the state. 0 leaves them out."""
    initial_weights: Literal["small", "sharp"] = "small"
    """`sharp`: large enough for the neurons to bend within the data from the start, which Adam is slow to learn."""
    optimiser: Literal["soap", "adam"] = "soap"
    loss: Literal["distance", "cosine"] = "distance"
    """`distance`: between unit vectors, plus the switching function's error. `cosine`: the paper's."""
    learning_rate: PositiveFloat = 6e-3
    schedule: Literal["decay", "plateau"] = "decay"
    """`decay`: warm up, then fall to zero. `plateau`: the paper's, judged once an epoch."""
    plateau_factor: Fraction = 0.9
    plateau_patience: NonNegativeInt = 10
    steps: PositiveInt = 25_000
    epochs: PositiveInt | None = None
    """Passes over the training set; replaces `steps`."""
    batch: PositiveInt = 1024
    device: str = "cpu"


@checked
class RefinementSettings(Settings):
    """Refinement: on whole flights of the sampled loop, or of the miss at arrival as a Neural ODE."""

    optimiser: Literal["auto", "whole-flights", "levenberg-marquardt", "adam", "line-search"] = "auto"
    """`auto`: Levenberg–Marquardt for an ideal mission, followed by whole flights if it misses; otherwise those alone.
    The last three are the Neural ODE's. Where a mission or a network does not suit it, whole flights are used."""
    steps: NonNegativeInt = 36
    flights: PositiveInt = 64
    """Flights a step of the Neural ODE, or an update on whole flights."""
    dispersion_scale: NonNegativeFloat = 1.3
    """The mission's dispersions are trained on at this many times their size."""
    weak_actuators: Annotated[float, Field(ge=0.0, le=0.5)] = 0.0
    """Whole flights: in a quarter of them, all actuators are weaker by up to this share, beside their own errors."""
    updates: PositiveInt = 100
    """Whole flights: updates of the weights in each step."""
    failure_margin: Annotated[float, Field(ge=1.0, le=1e4)] = 10.0
    """Whole flights: aim to fail this many times less often than the mission allows."""
    judged_flights: Annotated[int, Field(ge=1, le=1_000_000)] = 2_048
    """Whole flights: how many decide which network is the best. The settings below are the Neural ODE's alone."""
    sensitivities: Literal["adjoint", "variational"] = "adjoint"
    screening: Annotated[int, Field(ge=1, le=100)] = 4
    """Fly this many times as many flights from the pool, and give a quarter of a step's places to the worst of them."""
    training_flights: PositiveInt | None = None
    """The size of a fixed training set. Without one, steps draw from a pool 40 times their size."""
    validation_flights: NonNegativeInt = 128
    """With none, the best network is chosen on the training set: for refining a single trajectory."""
    starts: Literal["spread", "paper", "nominal"] = "spread"
    """`spread`: the mission's, and a quarter drawn the paper's way. `paper`: only those. `nominal`: its one start."""
    feedback: Literal["held", "continuous"] = "held"
    """Commands held for the guidance period, as they fly, or the paper's continuous feedback."""
    position_weight: NonNegativeFloat = 1.0
    velocity_weight: NonNegativeFloat = 1.0
    propellant_weight: NonNegativeFloat = 1.0
    """Each multiplies its error, which is first divided by the mission's requirement."""
    learning_rate: PositiveFloat = 1e-5
    """Adam's highest, for the weights as they act on standardised inputs."""
    tolerance: Annotated[float, Field(ge=1e-12, le=0.1)] = 1e-5
    """The error allowed in a step of the Neural ODE, as a share of the miss that the mission allows."""
    metric: Literal["commands", "weights"] = "commands"
    """What a Levenberg–Marquardt step keeps small: the change of the commands along the flights, or of the weights."""
    robust: bool = True
    """Whether Levenberg–Marquardt weights outlying flights down."""
    averaged_steps: PositiveInt = 6
    """The mean of this many last networks is a candidate for the best, too."""
    exact_share: Annotated[float, Field(ge=0.0, le=1.0)] = 0.1
    """The last share of the steps, whose misses come from the sampled flight loop itself."""


@checked
class DaggerSettings(Settings):
    """DAgger: cloning again, with optimal flights from the states that the network itself reaches."""

    iterations: NonNegativeInt = 5
    flights: PositiveInt = 24
    """Flights an iteration, from the training set."""
    states: Annotated[int, Field(ge=1, le=1_000)] = 10
    """States to solve from along each flight."""
    threshold: NonNegativeFloat = 1e-6
    """A solution is added where the paper's loss at its first state is above this."""
    cost_margin: NonNegativeFloat = 0.05
    """A root is rejected if it costs more than the neighbouring optimum by this share of a whole flight's cost."""
    aggregate_weight: NonNegativeFloat = 0.1
    """Of the loss on the added examples, beside that on the data set."""
    steps: PositiveInt = 1_500
    """Adam steps an iteration."""
    batch: PositiveInt = 512
    """Examples a step from the data set, and as many from those added."""
    learning_rate: PositiveFloat = 1e-4
    training_flights: PositiveInt = 500
    validation_flights: PositiveInt = 128
    starts: Literal["spread", "paper", "nominal"] = "spread"
    feedback: Literal["held", "continuous"] = "held"
    device: str = "cpu"


@checked
class Preset(Settings):
    generation: GenerationSettings = GenerationSettings()
    training: TrainingSettings = TrainingSettings()
    refinement: RefinementSettings = RefinementSettings()
