"""Which tests `make quick`, `make test` and `make test-all` run. Each tier holds the ones before it.

A test's tier is its folder's, unless a `tier` mark gives another. One that uses the shared Kafka and Redis is never
quick, and one whose path is given to pytest runs in any tier. Below `test-all`, a property test and a test with a
parameter named `seed` try only a share of their examples.
"""

from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import is_hypothesis_test, settings

TESTS = Path(__file__).parent
# Of its examples, each tier tries one in so many.
ONE_IN = {"quick": 25, "test": 10, "test-all": 1}
TIERS = list(ONE_IN)
# Any other folder is in `test-all`. A file that is in no folder is quick.
FOLDERS = {"unit": "quick", "formats": "quick", "contract": "quick", "e2e": "test"}
_FEWEST_EXAMPLES = 3


def pytest_addoption(parser):
    parser.addoption("--tier", choices=TIERS, default="test-all", help="run what this target of make runs")


def pytest_ignore_collect(collection_path, config):
    """To import the other folders' tests would take a good part of the quick tier's time."""
    is_quick = config.getoption("tier") == "quick" and not _are_named(config)
    if is_quick and collection_path.is_dir() and collection_path.parent == TESTS:
        return FOLDERS.get(collection_path.name) != "quick" or None
    return None


def pytest_collection_modifyitems(config, items):
    tier = config.getoption("tier")
    later = {item for item in items if TIERS.index(_tier_of(item)) > TIERS.index(tier) and not _are_named(config)}
    later.update(_spare_seeds(items, ONE_IN[tier]))
    config.hook.pytest_deselected(items=list(later))
    items[:] = [item for item in items if item not in later]
    for test in filter(is_hypothesis_test, {item.function for item in items}):
        # A decorator's settings beat any profile, and Hypothesis has no public way to change them.
        whole = test._hypothesis_internal_use_settings
        fewer = max(whole.max_examples // ONE_IN[tier], min(whole.max_examples, _FEWEST_EXAMPLES))
        test._hypothesis_internal_use_settings = settings(whole, max_examples=fewer)


def _are_named(config):
    return config.args_source == pytest.Config.ArgsSource.ARGS


def _tier_of(item):
    folder = item.path.relative_to(TESTS).parts[0] if TESTS in item.path.parent.parents else None
    tier = FOLDERS.get(folder, "test-all") if folder else "quick"
    if mark := item.get_closest_marker("tier"):
        if mark.args not in [("test",), ("test-all",)]:
            raise pytest.UsageError(f"{item.nodeid}: a tier mark takes 'test' or 'test-all'")
        tier = mark.args[0]
    return "test" if tier == "quick" and "feedsieve_services" in item.fixturenames else tier


def _spare_seeds(items, one_in):
    places = defaultdict(dict)  # of each test's seeds
    for item in items:
        if hasattr(item, "callspec") and "seed" in item.callspec.params:
            own = places[item.function]
            if own.setdefault(item.callspec.params["seed"], len(own)) % one_in:
                yield item
