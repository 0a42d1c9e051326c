"""The order of the filters."""

from typing import Any, NamedTuple

from feedsieve.config import Settings
from feedsieve.config.rules import FeedRulesSettings, FilterSettings, PluginSettings, Rules, Selection
from feedsieve.filters.conversation.author_cap import AuthorCap
from feedsieve.filters.conversation.dedup_conversation import DedupConversation
from feedsieve.filters.conversation.feed_size import FeedSize
from feedsieve.filters.conversation.record_scroll import RecordScroll
from feedsieve.filters.conversation.record_served import RecordServed
from feedsieve.filters.conversation.warning_rules import WarningRules
from feedsieve.filters.engine.chain import Link
from feedsieve.filters.engine.plugins import insert_plugins
from feedsieve.filters.pre_scoring.age import Age
from feedsieve.filters.pre_scoring.author_gate import AuthorGate
from feedsieve.filters.pre_scoring.author_socialgraph import AuthorSocialgraph
from feedsieve.filters.pre_scoring.core_data_hydration import CoreDataHydration
from feedsieve.filters.pre_scoring.drop_duplicates import DropDuplicates
from feedsieve.filters.pre_scoring.earlier_in_scroll import EarlierInScroll
from feedsieve.filters.pre_scoring.feed_rules import DroppingRules
from feedsieve.filters.pre_scoring.ineligible_subscription import IneligibleSubscription
from feedsieve.filters.pre_scoring.muted_keyword import MutedKeyword
from feedsieve.filters.pre_scoring.previously_seen_posts import PreviouslySeenPosts
from feedsieve.filters.pre_scoring.previously_served_posts import PreviouslyServedPosts
from feedsieve.filters.pre_scoring.retweet_deduplication import RetweetDeduplication
from feedsieve.filters.pre_scoring.self_tweet import SelfTweet
from feedsieve.filters.visibility.top_k import TopK
from feedsieve.filters.visibility.vf import Visibility

_ALWAYS = FilterSettings(allow_flag_off=False)


class Chains(NamedTuple):
    """The filters of each stage."""

    pre_scoring: list[Link]
    visibility: list[Link]
    conversation: list[Link]
    selection: Selection


def build_chains(settings: Settings, rules: Rules) -> Chains:
    # A user's own filter may have a name that a built-in one took later.
    of: dict[str, Any] = {name: one for name, one in rules.filters.items() if not isinstance(one, PluginSettings)}
    of.setdefault("feed_rules", FeedRulesSettings())
    selection = rules.selection
    has_visibility_service = bool(settings.visibility.service_url)

    def link(name: str, filter_: Any) -> Link:
        return Link(name, filter_, of.get(name) or _ALWAYS)

    pre_scoring = [
        link("drop_duplicates", DropDuplicates()),
        link("core_data_hydration", CoreDataHydration()),
        link("age", Age(of["age"])),
        link("self_tweet", SelfTweet()),
        link("feed_rules", DroppingRules(of["feed_rules"])),
        link("retweet_deduplication", RetweetDeduplication(of["retweet_deduplication"], not has_visibility_service)),
        link("ineligible_subscription", IneligibleSubscription()),
        link("previously_seen_posts", PreviouslySeenPosts()),
        served := link("previously_served_posts", PreviouslyServedPosts(of["previously_served_posts"])),
        link("muted_keyword", MutedKeyword()),
        link("author_socialgraph", AuthorSocialgraph()),
        link(
            "author_gate",
            AuthorGate(of["author_gate"], bool(settings.authors.source_url or settings.authors.source_class)),
        ),
    ]
    visibility = [
        link("top_k", TopK(selection.top_k)),
        link("vf", Visibility(of["vf"], settings.policy, has_visibility_service)),
    ]
    conversation = [
        dedup := link("dedup_conversation", DedupConversation()),
        link("author_cap", AuthorCap(selection.max_per_author)),
        link("feed_size", FeedSize(selection)),
    ]
    insert_plugins([pre_scoring, visibility, conversation], rules)

    # These share a name with a link above, so they come in once users' filters have found their places.
    pre_scoring.append(Link(served.name, EarlierInScroll(dedup), _ALWAYS))
    # Right before feed_size, so that what is recorded as served is exactly the feed.
    conversation.insert(-1, RecordServed(of["previously_served_posts"], selection).link())
    conversation.append(Link(served.name, RecordScroll(dedup), _ALWAYS, is_recheck=True))
    warning_settings = of["feed_rules"].model_copy(update={"on_error": "keep"})
    conversation.append(Link("feed_rules", WarningRules(of["feed_rules"]), warning_settings, is_recheck=True))
    return Chains(pre_scoring, visibility, conversation, selection)
