"""Picks, from a model's structure alone, how its states are held."""

from spa.automata.model import Model
from spa.history.lists import as_list_model
from spa.history.machine import Machine
from spa.history.traits import Traits


def machine_for(model: Model) -> Machine:
    traits = Traits(model)
    if traits.is_set:
        from spa.history.sets import SetMachine

        return SetMachine(model, traits)
    if shape := as_list_model(model):
        from spa.history.piles import PileMachine

        return PileMachine(model, traits, shape)
    return Machine(model, traits)
