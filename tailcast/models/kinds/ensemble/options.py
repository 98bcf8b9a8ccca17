"""The options of `ensemble`, and the members that they stand for."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcast.models.bank import Quantity
from tailcast.models.editions import FIRST_EDITION, LATEST_EDITION, Edition
from tailcast.models.kinds.ensemble.defaults import FOR_OTHERS, FOR_RETURNS, Defaults
from tailcast.models.options import BAR_INPUTS, Count, Delay, ModelInput, Names, Options, Warmup, as_list
from tailcast.models.registry import Model, bank_class

_SHORTEST_FIT = 10


def _tables(given: Any) -> Any:
    listed = [given] if isinstance(given, dict) else as_list(given)
    return [{"kind": member} if isinstance(member, str) else member for member in listed]


class EnsembleOptions(Options):
    """The options of `ensemble`."""

    warmup: Warmup | None = None  # type: ignore[assignment]
    """Observations to collect first: 20 for returns and 40 otherwise, or with `members` the shortest of theirs."""
    members: Annotated[tuple[Model, ...], BeforeValidator(_tables), Field(min_length=1, max_length=100)] | None = None
    """Kinds, or tables with a `kind`, a `name` and its options. Left out, they suit the target's transform."""
    predictors: Names = ()
    """Fields or features for the default members that take them, where the target is no return."""
    window: Count | None = None
    """Passed to the default members that take it."""
    refit_every: Count | None = None
    """Passed to the default members that take it."""
    refit_delay: Delay | None = None
    """Passed to the default members that take it. Left out, it is 25 for returns."""
    discount: float = Field(0.995, gt=0, lt=1)
    """How much of its past losses a member carries from step to step."""
    rate: float = Field(0.05, ge=0, le=1e6)
    """How sharply the weights follow those losses. 0 gives equal weights."""
    coverage_gain: float = Field(0.02, ge=0, le=1)
    """How far a breach moves the 1% quantile outwards, as a share of it. 0 turns the control off."""
    edition: Edition = LATEST_EDITION
    """Which default members it has. Left out beside any other option but `refit_delay` and `predictors`, it is 1."""

    def defaults_for(self, target: Quantity) -> Defaults | None:
        """None if the user has named the members."""
        if self.members is not None:
            return None
        return (FOR_RETURNS if target.is_return else FOR_OTHERS)[self.edition]

    def members_for(self, target: Quantity) -> tuple[Model, ...]:
        defaults = self.defaults_for(target)
        if defaults is None:
            return self.members or ()
        if self.predictors and target.is_return:
            raise ValueError("takes `predictors` only where the target is no return; name a kind that does, as ssp-kf")
        shared = self.model_dump(include={"window", "refit_every", "refit_delay", "predictors"}, exclude_none=True)
        if defaults.refit_delay:
            shared.setdefault("refit_delay", min(defaults.refit_delay, self.refit_every or defaults.refit_delay))
        members = []
        for given in defaults.members:
            known = bank_class(given["kind"]).options_class.model_fields
            usual = given.get("warmup", known["warmup"].default)
            own = {key: value for key, value in shared.items() if key in known}
            own["warmup"] = min(usual, max(self.warmup or usual, _SHORTEST_FIT))
            own |= {"slowest_refit": None} if self.refit_every and "slowest_refit" in known else {}
            members.append(Model.model_validate(given | own))
        return tuple(members)

    def inputs(self) -> tuple[ModelInput, ...]:
        if self.members is None:
            return () if self.edition == FIRST_EDITION else (*BAR_INPUTS, *map(ModelInput, self.predictors))
        return tuple(dict.fromkeys(given for member in self.members for given in member.options.inputs()))

    @model_validator(mode="before")
    @classmethod
    def _keep_first_edition(cls, given: Any) -> Any:
        """Only the plain default gets better. With options, the ensemble gives what those options always gave."""
        if isinstance(given, dict) and given.keys() - {"edition", "refit_delay"} and not given.get("predictors"):
            return {"edition": FIRST_EDITION} | given
        return given

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        if self.members is not None and (self.window or self.refit_every or self.refit_delay):
            raise ValueError(
                "with `members`, give `window`, `refit_every` and `refit_delay` in each member's own table"
            )
        if self.predictors and (self.members is not None or self.edition == FIRST_EDITION):
            raise ValueError("`predictors` go to the default members of edition 2; otherwise give them to each member")
        if (self.window or _SHORTEST_FIT) < _SHORTEST_FIT:
            raise ValueError(f"a fit needs a `window` of {_SHORTEST_FIT} or more")
        names = [member.name for member in self.members or ()]
        for member in self.members or ():
            kind = bank_class(member.kind)
            if names.count(member.name) > 1:
                raise ValueError(f"two members are named {member.name!r}; give each its own `name`")
            if kind.joint or kind.has_own_steps:
                raise ValueError(f"{member.kind} cannot be a member, since it does not forecast the one target itself")
        return self
