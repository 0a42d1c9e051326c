"""The steps of a request, in their order: it is filled in, filtered, scored, selected, filtered again, and recorded.

To add a filter, write it in the folder of its stage, give it a line here, and a section in config/default.toml.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, overload

from feedsieve.config import Settings
from feedsieve.config.rules import BUILT_IN, FilterSettings, PluginSettings, Rules, Selection
from feedsieve.filters.conversation.author_cap import AuthorCap
from feedsieve.filters.conversation.dedup_content import DedupContent, ReadScrolledContent
from feedsieve.filters.conversation.dedup_conversation import DedupConversation
from feedsieve.filters.conversation.warning_rules import WarningRules
from feedsieve.filters.effects.record_scroll import RecordScroll
from feedsieve.filters.effects.record_served import RecordServed
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.plugins import BuildFilter, insert_plugins
from feedsieve.filters.engine.queries import Query, Seen, Served
from feedsieve.filters.engine.roles import Facts, Hydrator, LookupFilter, MaskFilter, Selector, ViewerLookup
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.hydrators.named_authors import AddNamedAuthors
from feedsieve.filters.hydrators.relations import AddRelations
from feedsieve.filters.hydrators.scroll import AddScroll
from feedsieve.filters.hydrators.stored_posts import AddStoredPosts
from feedsieve.filters.hydrators.viewer_row import AddViewerRow
from feedsieve.filters.pre_scoring.age import Age
from feedsieve.filters.pre_scoring.author_gate import AuthorGate, CheckAuthors
from feedsieve.filters.pre_scoring.author_socialgraph import AuthorSocialgraph
from feedsieve.filters.pre_scoring.core_data_hydration import CoreDataHydration, Unidentified
from feedsieve.filters.pre_scoring.drop_duplicates import DropDuplicates
from feedsieve.filters.pre_scoring.earlier_in_scroll import EarlierInScroll, ReadScroll
from feedsieve.filters.pre_scoring.feed_rules import DroppingRules, LiveRules
from feedsieve.filters.pre_scoring.ineligible_subscription import IneligibleSubscription
from feedsieve.filters.pre_scoring.muted_keyword import MutedKeyword
from feedsieve.filters.pre_scoring.not_filled_in import NotFilledIn
from feedsieve.filters.pre_scoring.previously_seen_posts import PreviouslySeenPosts
from feedsieve.filters.pre_scoring.previously_served_posts import PreviouslyServedPosts
from feedsieve.filters.pre_scoring.retweet_deduplication import FindCopies, RetweetDeduplication
from feedsieve.filters.pre_scoring.self_tweet import SelfTweet
from feedsieve.filters.selectors.feed_size import FeedSize
from feedsieve.filters.selectors.ranking import best_first, newest_first
from feedsieve.filters.selectors.top_k import TopK
from feedsieve.filters.visibility.safety_facts import AskVisibilityService, ReadLabels
from feedsieve.filters.visibility.vf import Visibility
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns

_ALWAYS = FilterSettings(allow_flag_off=False)
_IN_CHECK = ("feed_rules", "ineligible_subscription", "muted_keyword", "author_socialgraph", "vf")


class Order(NamedTuple):
    """The steps of one profile, by stage."""

    hydrators: list[Hydrator[None]]
    pre_scoring: list[Step]
    rank: Callable[[Context, Columns], Columns]
    visibility: list[Step]
    conversation: list[Step]
    # The filters of `conversation`. Each judges a post by itself and by better ones, so refill can rehearse them.
    thinning: list[Step]
    # Those of them all that say whether the viewer may see a post at all.
    check: list[Step]
    selection: Selection

    @property
    def judges_only_the_best(self) -> bool:
        """After scoring no filter comes before top_k, so of a request by id only the best need filling in."""
        return self.visibility[0].work.makes_room

    def viewer_queries(self, request: Request, steps: list[Step]) -> list[Query[Any]]:
        """The queries about the viewer that this request's hydrators will ask, with those of these steps."""
        asked = [one.viewer_query for one in self.hydrators if one.viewer_query and one.applies_to(request)]
        for step in steps:
            if (
                (query := step.hydrator and step.hydrator.viewer_query)
                and step.is_on(request)
                and step.work.applies_to(request)
            ):
                asked.append(query)
        return asked


def build_order(settings: Settings, rules: Rules, build_own: BuildFilter) -> Order:
    # A user's own filter may have a name that a built-in one took later, which then has its default settings.
    of: dict[str, Any] = {
        name: BUILT_IN[name]() if isinstance(rules.filters[name], PluginSettings) else rules.filters[name]
        for name in BUILT_IN
    }
    selection, has_service = rules.selection, bool(settings.visibility.service_url)
    is_by_time = selection.order == "newest"
    has_dedup_content = not isinstance(rules.filters["dedup_content"], PluginSettings)
    has_source = bool(settings.authors.source_url or settings.authors.source_class)
    dropping, warning = LiveRules(of["feed_rules"], warn=False), LiveRules(of["feed_rules"], warn=True)
    safety_facts = AskVisibilityService(of["vf"]) if has_service else ReadLabels(of["vf"])

    @overload
    def step(name: str, work: MaskFilter | Selector) -> Step: ...
    @overload
    def step(name: str, work: LookupFilter[Facts], hydrator: Hydrator[Facts]) -> Step: ...
    def step(name: str, work: Any, hydrator: Any = None) -> Step:
        # What makes room is set under [selection]. Any other needs its section in config/default.toml.
        return Step(name, work, _ALWAYS if work.makes_room else of[name], hydrator)

    hydrators: list[Hydrator[None]] = [
        *[AddStoredPosts(settings.limits)] * settings.posts.enabled,
        *[AddViewerRow()] * settings.viewers.enabled,
        *[AddRelations(settings.limits.muted_words)] * settings.relations.enabled,
        AddScroll(),
        AddNamedAuthors(),
    ]
    pre_scoring = [
        step("drop_duplicates", DropDuplicates()),
        core_data := step("core_data_hydration", CoreDataHydration()),
        step("age", Age(of["age"])),
        step("self_tweet", SelfTweet()),
        step("feed_rules", DroppingRules(dropping), dropping),
        step("retweet_deduplication", RetweetDeduplication(of["retweet_deduplication"]), FindCopies(not has_service)),
        step("ineligible_subscription", IneligibleSubscription()),
        step("previously_seen_posts", PreviouslySeenPosts(), ViewerLookup(Seen())),
        served := step(
            "previously_served_posts", PreviouslyServedPosts(of["previously_served_posts"]), ViewerLookup(Served())
        ),
        step("muted_keyword", MutedKeyword()),
        step("author_socialgraph", AuthorSocialgraph()),
        step("author_gate", AuthorGate(of["author_gate"]), CheckAuthors(of["author_gate"], has_source)),
    ]
    visibility = [
        top_k := step("top_k", TopK()),
        step("vf", Visibility(of["vf"], rules.policy), safety_facts),
    ]
    conversation = [
        dedup := step("dedup_conversation", DedupConversation()),
        # A user's own filter of that name keeps it for itself.
        *[content := step("dedup_content", DedupContent(), ReadScrolledContent())] * has_dedup_content,
        step("author_cap", AuthorCap(selection.max_per_author)),
        step("feed_size", FeedSize(selection)),
    ]
    insert_plugins([pre_scoring, visibility, conversation], rules, build_own)

    # The rest share a name with a step above, so they come in once users' filters have found their places.
    *thinning, cut = conversation
    making_room = [one for one in visibility + conversation if one.work.makes_room]
    on_error = "keep" if served.settings.shadow else served.settings.on_error
    claiming = FilterSettings(on_error=on_error, allow_flag_off=False)
    warn_only = of["feed_rules"].model_copy(update={"on_error": "keep"})
    scrolling = RecordScroll(served, dedup, content if has_dedup_content else None, making_room, is_by_time)
    pre_scoring.append(Step(served.name, EarlierInScroll(dedup, is_by_time), _ALWAYS, ReadScroll()))
    conversation = [
        *thinning,
        # Right before the cut, so that what is recorded as served is exactly the feed.
        Step(served.name, RecordServed(served, selection), claiming, is_recheck=True),
        cut,
        Step(served.name, scrolling, _ALWAYS, is_recheck=True),
        Step("feed_rules", WarningRules(warning), warn_only, warning, is_recheck=True),
    ]
    check = [
        Step(core_data.name, Unidentified(), _ALWAYS),
        *(one for one in pre_scoring + visibility + conversation if _is_in_check(one)),
    ]
    if settings.posts.enabled:
        # No flag lets a post through that was not judged. A stage that reads a message reads the table again.
        unjudged = Step(core_data.name, NotFilledIn(), _ALWAYS, is_recheck=True)
        pre_scoring.insert(pre_scoring.index(core_data) + 1, unjudged)
        visibility.insert(visibility[0] is top_k, unjudged)  # before any filter, and as late as that allows
        conversation.insert(0, unjudged)
    rank = newest_first if is_by_time else best_first
    return Order(hydrators, pre_scoring, rank, visibility, conversation, thinning, check, selection)


def _is_in_check(step: Step) -> bool:
    return step.settings.in_check if isinstance(step.settings, PluginSettings) else step.name in _IN_CHECK
