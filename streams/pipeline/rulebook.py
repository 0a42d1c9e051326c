"""One set of settings, built into the steps of each profile."""

from collections.abc import Collection, Iterator
from functools import partial

from feedsieve.config import Settings
from feedsieve.config.rules import PluginSettings
from feedsieve.config.shares import arms_of, place_of_viewer
from feedsieve.filters.engine.plugins import UsersFilter, build_filter
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.engine.users import Filter
from feedsieve.filters.order import Order, build_order
from feedsieve.schemas import BadInputError, Request
from feedsieve.schemas.model.errors import unknown_name
from feedsieve.streams.pipeline.messages import CHECK, CONVERSATION, PRE_SCORING, VISIBILITY


class Rulebook:
    def __init__(self, settings: Settings, earlier: "Rulebook | None" = None) -> None:
        """A user's filter whose class and options are as in `earlier` is taken over, with all that it holds."""
        self.settings, self.digest = settings, settings.digest
        self._own: dict[tuple[str | None, str, str, str], Filter] = {}
        self.orders = {
            profile: build_order(settings, rules, partial(self._own_filter, earlier, profile))
            for profile, rules in settings.rules.items()
        }
        self._arms = arms_of(settings.rules)
        by_stage = zip(
            *((one.pre_scoring, one.visibility, one.conversation) for one in self.orders.values()), strict=True
        )
        self.about: dict[str, str] = {}  # each filter in a line, by its name, in their order
        for step in (step for of_stage in by_stage for steps in of_stage for step in steps):
            self.about.setdefault(step.name, step.about)

    def _own_filter(
        self, earlier: "Rulebook | None", profile: str | None, name: str, settings: PluginSettings
    ) -> Filter:
        key = profile, name, settings.path, repr(settings.options)
        self._own[key] = earlier._own[key] if earlier and key in earlier._own else build_filter(name, settings)
        return self._own[key]

    def profile_for(self, request: Request) -> str | None:
        """The profile that the request names, or else its viewer's arm."""
        if request.profile:
            if request.profile not in self.orders:
                raise BadInputError(f"profile: {unknown_name('profile', request.profile, filter(None, self.orders))}")
            return request.profile
        if not self._arms:
            return None
        place = place_of_viewer(request.user_id, "share")
        return next((name for places, name in self._arms if place in places), None)

    def queries_in(self, stages: Collection[str]) -> set[type]:
        """The kinds of query whose replies the hydrators of these stages rely on."""
        hydrators = [step.hydrator for order in self.orders.values() for step in _steps_in(order, stages)]
        if PRE_SCORING in stages or CHECK in stages:
            hydrators += [one for order in self.orders.values() for one in order.hydrators]
        return {query for one in hydrators if one for query in one.reads()}

    def users_filters(self, stages: Collection[str]) -> Iterator[tuple[str, object]]:
        """Each with the name of its setting."""
        for order in self.orders.values():
            for step in _steps_in(order, stages):
                if isinstance(step.work, UsersFilter):
                    yield f"filters.{step.name}", step.work.own


def _steps_in(order: Order, stages: Collection[str]) -> list[Step]:
    """To fill a page, the visibility stage also rehearses the conversation stage's filters."""
    runs = {
        PRE_SCORING: order.pre_scoring,
        VISIBILITY: order.visibility + order.thinning,
        CONVERSATION: order.conversation,
        CHECK: order.check,
    }
    return [step for stage, steps in runs.items() if stage in stages for step in steps]
