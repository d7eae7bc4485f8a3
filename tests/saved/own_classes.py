"""A user's own classes, as the frozen samples hold them. Their names and fields must not change."""

import equinox as eqx

import jaxrepair as jrp


class Capped(jrp.AgeRule):
    cap: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 50.0)
    # Policies reach a file only inside a class of one's own.
    policies: tuple = ()
    note: str = eqx.field(static=True, default="kept")

    def age_after(self, age, gap):
        return self.cap * (age + gap) / (self.cap + age + gap)


class LinearHazard(jrp.Baseline):
    scale: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)
    wear: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)

    def cumulative_hazard(self, age):
        return age / self.scale + (age / self.wear) ** 2


class Workshop(jrp.VirtualAge):
    pass


CLASSES = [Capped, LinearHazard, Workshop]
