"""Muted words: known answers (model-labelled from the rules), the reference, and the compiled code's twins."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.filters.mutes import _words, automaton, patterns, words
from feedsieve.filters.mutes.matcher import match_groups
from feedsieve.filters.mutes.patterns import patterns_of
from tests.fuzz.oracles import check_search, check_words
from tests.reference.mutes import Mute, Text
from tests.support import MUTE_CASES, ROOT, cases, ids, post, request

MORE_MUTES = [
    ("@sample", "ask @sample_bot", False),
    ("@sample_bot", "ask @Sample_Bot!", True),
    ("sample", "ask @sample_bot", True),
    ("@example", "write to me@example.com", False),
    ("@_x", "just x", False),
    ("c++", "#C++17 is out", True),
    ("learn c++", "learn #c++", True),
    ("green tea", "green #tea", True),
    ("green tea", "green 🍵 tea", False),
    ("green tea", "green https://example.org tea", False),
    ("green tea", "#GreenTea_time", True),
    ("covid-19", "#COVID19", True),
    ("example.com", "https://user@www.example.com:8080/", True),
    ("example.com", "https://example.com@other.test/", False),
    ("example.com", "see example.com.", True),
    ("https://example.com/", "http://shop.example.com/a", True),
    ("ラーメン", "https://example.org/aラーメン", True),
    ("咖啡", "咖。啡", False),
    ("커피 우유", "커피우유 한 잔", True),
    ("an", "l'an dernier", False),
    ("ежик", "Ёжик", True),
    ("мой", "мои\u0306", True),
    ("🏴\U000e0067\U000e0062\U000e0073\U000e007f", "🏴\U000e0067\U000e0062\U000e0077\U000e007f", False),
    ("hidden", "hid\U000e0041den", True),
    ("zalgo", "z" + "\u0301\u0316" * 50 + "algo", True),
]
TYPED = {
    ":)": (
        [":)", "a\n:)\tb", "ok ：）", "https://a.example :)", "a\0:)"],
        [":))", "ok:)", ": )", "https://a.example/:)"],
    ),
    ": )": (["a :  ) b"], ["a :) b", ": a )"]),
    "...": (["well … yes"], ["well...", "...."]),
    "<>": (["a <> b"], ["a b", "🍋🍋"]),
    "!": ([], ["a ! b"]),
    "!roll": (["(!Roll)", "请输入!roll", "!roll's"], ["!rolls", "go!roll", "!!roll", "! roll", "/roll", "#roll"]),
    ".net": ([".NET 9"], ["a net", "wait...net", "https://a.net", "asp.net"]),
    "/r/tea": (["see /r/tea."], ["r/tea", "#rtea", "https://a.example/r/tea"]),
    "!roll d*": (["!roll d20"], ["roll d20"]),
    "!抽奖": (["好!抽奖"], ["抽奖"]),
    "elect*": (["elect", "#Elections", "re-elected", "l'élection"], ["elec", "https://a.example/elect"]),
    "green te*": (["#GreenTeapot", "green, tea"], ["green", "green ate"]),
    "@sample*": (["@sample_bot", "@samples"], ["samples"]),
    "выбор*": (["ВЫБОРЫ"], ["перевыборы"]),
    "पान*": (["पानी"], ["जापान"]),
    "咖啡*": (["喝咖啡吧"], ["咖"]),
    "l'e*": (["l'eau", "l'ex"], ["eau"]),
    "o's*": (["O'Shea"], ["oh"]),
    "http://a'b*": (["http://a"], ["http://b"]),
    "http://a@!b*": ([], ["any words", "http://a.example"]),
    "f***": (["f*** it"], ["fine"]),
    "cat *": (["cat"], ["cats"]),
    "news.example/opinion": (
        ["(http://m.NEWS.example/Opinion)", "news.example/opinion?a=1", "https://news.example//opinion#top"],
        [
            *("news.example", "news.example/opinion-poll", "news.example/a/opinion", "news.example/?opinion"),
            *("fakenews.example/opinion", "https://a.test/news.example/opinion", "news example opinion"),
            "https://news.example.test/opinion",
        ],
    ),
    "news.example/opinion/*": (["news.example/opinion/7"], ["news.example/opinions"]),
    "http://localhost/a": (["https://localhost:80/a/b"], ["localhost a"]),
    "video.example": (
        [
            "me@video.example",
            "_video.example_",
            "see...www.Video.example/a",
            "看video.example吧",
            "a.test/video.example",
        ],
        ["video example", "my-video.example", "video.examples", "video.example.test", "https://a.test/video.example"],
    ),
    "*.video.example": (["https://a.video.example"], ["video example"]),
    "www.example": (["www.example"], ["https://other.example"]),
    "bücher.example": (["https://BÜCHER.example"], ["Bücher. Example"]),
    "10.0.0.1": (["http://10.0.0.1:80/", "at 10.0.0.1."], ["10.0.0.12"]),
    "3.5": (["version 3.5.1", "3.5-turbo"], ["13.5", "3.55"]),
    "u.s": (["U.S.-made"], ["us"]),
    "km/h": (["5 km / h"], ["km"]),
}
ROWS = re.findall(r"^\|.+\| `(.+)` \| (.+) \| (.+) \|$", (ROOT / "docs/reference/rules.md").read_text(), re.MULTILINE)
EXAMPLES = [*TYPED.items(), *((mute, ([matches], [does_not])) for mute, matches, does_not in ROWS)]
CASES = [(case["mute"], case["text"], case["muted"]) for name in MUTE_CASES for case in cases(name)] + [
    (mute, text, muted) for mute, lists in EXAMPLES for muted in (True, False) for text in lists[not muted]
]


def spans_of(texts):
    encoded = [text.encode() for text in texts]
    lengths = np.array([len(one) for one in encoded], np.int64)
    return b"".join(encoded), (lengths.cumsum() - lengths) << 32 | lengths


def matches(groups, texts):
    return [list(zip(*map(np.ndarray.tolist, hits), strict=True)) for hits in match_groups(groups, *spans_of(texts))]


def test_every_row_of_the_page_is_a_case():
    assert len(ROWS) == 46


@pytest.mark.parametrize(("mute", "text", "muted"), CASES + MORE_MUTES)
def test_mute(feedsieve_pipeline, mute, text, muted):
    result = feedsieve_pipeline.run(request(post(1, text=text), user_features={"muted_keywords": [mute]}))
    assert (ids(result.feed), result.feed["degraded"]) == ([] if muted else [1], [])


@pytest.mark.parametrize(("mute", "text", "muted"), CASES)
def test_mute_in_the_reference(mute, text, muted):
    assert Mute(mute).matches(Text(text)) == muted


def test_every_group_is_reported_where_words_overlap_or_repeat():
    groups = [["dog", "green tea"], ["tea"], [], ["tea pot"], ["", "#tea", "tea"], ["green"], ["no"]]
    assert matches(groups, ["green tea pot", "", "a dog", "tea tea"]) == [
        *([(0, 1), (2, 0)], [(0, 0), (3, 0)], [], [(0, 0)]),
        *([(0, 2), (3, 2)], [(0, 0)], []),
    ]
    assert (matches([], ["tea"]), matches([["tea"]], [])) == ([], [[]])


def test_a_word_never_matches_the_addresses_that_another_mute_needs():
    assert matches([["*wahl*", "*wahl"], ["a.example"]], ["https://wahl.a.example/wahl"]) == [[], [(0, 0)]]


@pytest.mark.parametrize("place", range(56, 68))
def test_parts_and_look_alikes_are_found_across_the_blocks_of_the_screen(place):
    texts = [" " * place + word for word in ("19bonus", "#BigBonus", "\u0412onus", "bonu\u0455", "bonuses")]
    assert matches([["bonus"]], texts) == [[(0, 0), (1, 0), (2, 0), (3, 0)]]


def test_texts_that_take_several_passes():
    texts = [word + " x" * 30_000 for word in ("cat", "dog", "cow") * 4]
    assert matches([["cat"], ["no", "cow"]], texts) == [[(n, 0) for n in (0, 3, 6, 9)], [(n, 1) for n in (2, 5, 8, 11)]]


HOSTILE = """
import resource
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import numpy as np
from feedsieve.filters.mutes.matcher import match_groups

units = ["咖", "a ", "a.a/", "a.", ":) ", "!", "a.a-", "a.a:1", "http://a.a/?&", "!a ", "a-", "."] + ["咖"] * 20
texts = b"".join((unit.encode() * 65_000)[:62_400] for unit in units)
groups = [["咖" * n, "a " * (n // 2) + "a*", ":) " * (n // 3), "a.aa" + "/a" * (n // 3)] for n in range(1, 201)]
found = match_groups(groups, texts, np.arange(len(units)) * 62_400 << 32 | 62_400)
assert all({0, 1, *range(12, 32)} <= set(rows.tolist()) for rows, _ in found)

units = ["#Ab", "Ab", "a1", "a\\u0430", "a\\u0430 ", "a\\u200b", "A\\u0301", "qu'a", "🅰", "1% ", "#", "ال", "_a"]
texts = b"".join(b"#" + (unit.encode() * 60_000)[:60_000] for unit in units)
groups = [["*" + "a" * n + "*", "a 1 " * (n // 4), "1% " * (n // 3), "ال" * (n // 2), "ab" * n] for n in range(4, 201)]
found = match_groups(groups, texts, np.arange(len(units)) * 60_001 << 32 | 60_001)
assert all({2, 3, 5, 6, 8, 9} <= set(rows.tolist()) for rows, _ in found)
"""


@pytest.mark.parametrize("pure_python", ["", "1"])
@pytest.mark.tier("test-all")
def test_hostile_groups_finish_under_a_cap(pure_python):
    """The words end in each other, so a list of every occurrence would have 90 million."""
    variables = {"FEEDSIEVE_PURE_PYTHON": pure_python, "OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run([sys.executable, "-c", HOSTILE], env=variables, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


PIECES = [
    *("cat", "CAT", "tea", "c", "s", "l", "d", "é", "e\u0301", "ß", "ss", "й", "и", "İ", "ＴＥＡ", "9", "™"),
    *("'", "’", "'s", "l'", " ", " ", " ", "\n", ".", "-", "_", "#", "@", "$", "+", "\u200b", "\ufe0f"),
    *("咖", "啡", "ハ", "ﾟ", "바", "다", "ข้", "🍋", "👍", "🏽", "🇩", "🇪", "מִ", "पा", "https://", "cat.tea", "/"),
    *("!", "*", ":)", "。"),
]
ADDRESS_PIECES = [
    *("http://", "www.", "ab.cd", "ab.cd", "ab", "cd", "é", "x", "1", "1.2.", ":80", "/ab", "/ab", "咖", " ", "l'"),
    *"..//?&#=-_@\\),*",
]
PUNCTUATION_PIECES = [*":)!./<>|~*#  \n\0。…a咖🍋", "ab"]
PART_PIECES = [
    *"###@_ .'1٢$咖🍋",
    "Ab",
    "Ab",
    "ab",
    "AB",
    "É",
    "e\u0301",
    "ß",
    "\u200b",
    "Да",
    "19",
    "http://",
    "ﬃ",
    "+",
]
APOSTROPHE_PIECES = [*"'''’ ltsnaя1#", "qu'", "dell", "don", "eau", "ami", "da", "'s"]
PREFIX_PIECES = [*"والأةهـیيהו  '#_a", "ال", "حرب", "حرب", "حب", "ספר", "ספר", "\u064e", "ネ", "ね", "ﾞ"]
DISGUISE_PIECES = [*"copcopBx  #1é", *"\u0441\u043e\u0440\u0412я\u03bf\u039dλ", *"ᴄ🅲🅾⒫\u3164\u200b\u0301\u2800"]
SYMBOL_PIECES = [*"%%::;<=+$€&`()  \n*.#!咖🍋", "1", "10", "d", "ab", "http://"]
ALPHABETS = pytest.mark.parametrize(
    "alphabet",
    [
        *(PIECES, ADDRESS_PIECES, PUNCTUATION_PIECES, PART_PIECES),
        *(APOSTROPHE_PIECES, PREFIX_PIECES, DISGUISE_PIECES, SYMBOL_PIECES),
    ],
    ids=["words", "addresses", "punctuation", "parts", "apostrophes", "prefixes", "disguises", "symbols"],
)
# A viewer may type what they read, and not what was written.
UNDISGUISED = str.maketrans("\u0441\u043e\u0440\u0412\u03bf\u039d🅲🅾⒫\u3164", "copBoNcop ")


@st.composite
def mutes_and_texts(draw, alphabet):
    texts = draw(st.lists(st.lists(st.sampled_from(alphabet), max_size=12), min_size=1, max_size=4))
    # Cut from a text, a mute often matches or only just fails to.
    forms = st.sampled_from(["{}", "{}", "{}", "{}*", "{}*", "*{}", "*{}*"])
    cuts = st.tuples(
        st.sampled_from(texts), st.integers(0, 6), st.integers(1, 5), forms, st.sampled_from(["", "", " "])
    )
    cut = draw(st.lists(cuts, min_size=1, max_size=6))
    mutes = [form.format(gap.join(text[start : start + length])) for text, start, length, form, gap in cut]
    mutes += sorted({mute.translate(UNDISGUISED) for mute in mutes} - {*mutes})
    return mutes, ["".join(text) for text in texts]


@ALPHABETS
@settings(max_examples=1000)
@given(data=st.data())
def test_groups_match_as_in_the_reference(alphabet, data):
    mutes, texts = data.draw(mutes_and_texts(alphabet))
    groups = [mutes, mutes[1::2], *([mute] for mute in mutes)]
    read, parsed = list(map(Text, texts)), {mute: Mute(mute) for mute in mutes}
    for group, found in zip(groups, matches(groups, texts), strict=True):
        expected = [(row, n) for row, text in enumerate(read) for n, w in enumerate(group) if parsed[w].matches(text)]
        assert set(found) <= set(expected)
        assert [row for row, _ in found] == sorted({row for row, _ in expected})


@ALPHABETS
@settings(max_examples=500)
@given(data=st.data())
def test_the_twins_write_one_stream_and_their_screens_hide_no_match(alphabet, data):
    mutes, texts = data.draw(mutes_and_texts(alphabet))
    check_search([mutes, mutes[::-1]], *spans_of(texts))
    for text in texts:
        stream = _words.word_streams(*spans_of([text]), True)
        check_words(text)
        for view, pattern in (one for mute in mutes for one in patterns_of(mute)):
            for twin in (_words, words) if pattern in view.of_text(stream) else ():
                assert twin.Screen([pattern]).may_match(words.fold(text))


@pytest.mark.tier("test")
def test_the_twins_agree_on_what_is_space_and_punctuation():
    texts = spans_of(f":{chr(code)}) a.b{chr(code)}c" for code in [*range(0x3400), *range(0xF900, 0x1FB00)])
    assert _words.word_streams(*texts, True) == words.word_streams(*texts, True)


@settings(max_examples=500)
@given(st.lists(st.tuples(st.text("abc", min_size=1, max_size=4), st.integers(0, 4))), st.text("abc\0", max_size=30))
def test_the_automata_find_the_same_groups(entries, stream):
    patterns, groups = [pattern.encode() for pattern, _ in entries], [group for _, group in entries]
    compiled, plain = (twin.Automaton(patterns, groups).find(stream.encode()).tolist() for twin in (_words, automaton))
    assert compiled == plain
    expected = {(n, group) for n, text in enumerate(stream.split("\0")) for word, group in entries if word in text}
    assert sorted((text, groups[pattern]) for text, pattern in compiled) == sorted(expected)


@given(st.text("aB #@1", max_size=9))
def test_the_short_way_for_ascii_gives_the_same_patterns(mute):
    assert patterns_of(mute) == patterns._of_any(mute)
