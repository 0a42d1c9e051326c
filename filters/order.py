"""The order of the filters."""

from typing import Any, NamedTuple

from feedsieve.config import Settings
from feedsieve.config.rules import FilterSettings, Rules
from feedsieve.filters.age import Age
from feedsieve.filters.author_gate import AuthorGate
from feedsieve.filters.author_socialgraph import AuthorSocialgraph
from feedsieve.filters.chain import Link
from feedsieve.filters.core_data_hydration import CoreDataHydration
from feedsieve.filters.dedup_conversation import DedupConversation
from feedsieve.filters.drop_duplicates import DropDuplicates
from feedsieve.filters.ineligible_subscription import IneligibleSubscription
from feedsieve.filters.muted_keyword import MutedKeyword
from feedsieve.filters.plugins import insert_plugins
from feedsieve.filters.previously_seen_posts import PreviouslySeenPosts
from feedsieve.filters.previously_served_posts import PreviouslyServedPosts, RecordServed
from feedsieve.filters.retweet_deduplication import RetweetDeduplication
from feedsieve.filters.selection import KeepFirst
from feedsieve.filters.self_tweet import SelfTweet
from feedsieve.filters.vf import Visibility


class Chains(NamedTuple):
    """The filters of each stage."""

    pre_scoring: list[Link]
    visibility: list[Link]
    conversation: list[Link]


def build_chains(settings: Settings, rules: Rules) -> Chains:
    of: dict[str, Any] = rules.filters
    top_k, feed_size = rules.selection.top_k, rules.selection.feed_size
    has_author_source = bool(settings.authors.source_url or settings.authors.source_class)
    has_visibility_service = bool(settings.visibility.service_url)

    def link(name: str, filter_: Any) -> Link:
        return Link(name, filter_, of.get(name) or FilterSettings(allow_flag_off=False))

    chains = Chains(
        pre_scoring=[
            link("drop_duplicates", DropDuplicates()),
            link("core_data_hydration", CoreDataHydration()),
            link("age", Age(of["age"])),
            link("self_tweet", SelfTweet()),
            link("retweet_deduplication", RetweetDeduplication(of["retweet_deduplication"])),
            link("ineligible_subscription", IneligibleSubscription()),
            link("previously_seen_posts", PreviouslySeenPosts()),
            link("previously_served_posts", PreviouslyServedPosts(of["previously_served_posts"])),
            link("muted_keyword", MutedKeyword()),
            link("author_socialgraph", AuthorSocialgraph()),
            link("author_gate", AuthorGate(of["author_gate"], has_author_source)),
        ],
        visibility=[
            link("top_k", KeepFirst(top_k, f"it ranked {{}} by score, and only the best {top_k} go on")),
            link("vf", Visibility(of["vf"], settings.policy, has_visibility_service)),
        ],
        conversation=[
            link("dedup_conversation", DedupConversation()),
            link("feed_size", KeepFirst(feed_size, f"it came in place {{}}, and a feed holds {feed_size}")),
        ],
    )
    insert_plugins(chains, rules)
    # Right before feed_size, so that what is recorded as served is exactly the feed.
    chains.conversation.insert(-1, RecordServed(of["previously_served_posts"], feed_size).link())
    return chains
