"""The models by name."""

from benchmarks.zoo.model import Model
from benchmarks.zoo.models.memory import Fever, Flock, Habits
from benchmarks.zoo.models.networks import Turns, Voter
from benchmarks.zoo.models.populations import Colony, Exchange, Friends, Grazing
from benchmarks.zoo.models.world import Campaign, Herd, Market

MODELS: dict[str, Model] = {
    "voter": Voter(),
    "herd": Herd(),
    "fever": Fever(),
    "habits": Habits(),
    "flock": Flock(),
    "campaign": Campaign(),
    "market": Market(),
    "turns": Turns(),
    "colony": Colony(),
    "exchange": Exchange(),
    "friends": Friends(),
    "grazing": Grazing(),
}
