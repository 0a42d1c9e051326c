"""The docs' examples are files that the tests run, or are run here."""

import ast
import json
import re
import subprocess
import sys
import tomllib
import uuid

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.codec import to_json_line
from tests.support import EXAMPLES, ROOT, cli, request

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["reference/filters.md", "guides/writing-a-filter.md", "guides/tables.md"])
def test_code_in_a_page_is_from_an_example(page):
    examples = [path.read_text() for path in EXAMPLES.iterdir() if path.is_file()]
    quoted = blocks(f"docs/{page}", "(?:python|toml)")
    assert quoted
    assert [block for block in quoted if not any(block in example for example in examples)] == []


def test_the_token_provider_in_the_docs_is_the_example():
    (block,) = blocks("docs/operating/security.md", "python")
    assert block in (EXAMPLES / "token_provider.py").read_text()


def test_the_debezium_recipe_in_the_docs_is_the_one_that_is_run():
    files = [path.read_text() for path in (EXAMPLES / "debezium").iterdir()]
    assert sorted(blocks("docs/guides/tables.md", "(?:sql|json)")) == sorted(files)


def test_the_example_of_a_check_gets_the_answer_that_is_shown():
    (call,) = [block for block in blocks("docs/guides/http.md", "sh") if "/v1/check" in block]
    (answer,) = blocks("docs/guides/http.md", "json")
    checked = InMemoryPipeline(load_settings()).check(json.loads(call.split("'")[1]))
    assert json.loads(to_json_line(checked)) == json.loads(answer)


def test_the_example_settings_load():
    (block,) = blocks("docs/reference/commands-and-settings.md", "toml")
    assert load_settings(overrides=tomllib.loads(block)).rules["explore"].selection.feed_size == 30


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def exists(path, anchor):
        target = page.parent / path if path else page
        if not (anchor and target.exists()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        return anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text())
    assert [link for link in links if not exists(*link)] == []


def test_each_page_that_a_file_names_exists():
    folders = [
        "benchmarks",
        "cli",
        "config",
        "deploy",
        "examples",
        "filters",
        "sandbox",
        "schemas",
        "streams",
        "tests",
        ".ci",
    ]
    files = [*ROOT.iterdir(), *(path for folder in folders for path in (ROOT / folder).rglob("*"))]
    named = {
        (str(path.relative_to(ROOT)), page.decode())
        for path in files
        if path.is_file() and path.suffix not in {".pyc", ".so", ".c"}
        for page in re.findall(rb"(?<![\w/])docs/[\w/-]+\.(?:md|png|svg)", path.read_bytes())
    }
    assert "config/default.toml" in dict(named)
    assert [one for one in named if not (ROOT / one[1]).exists()] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.tier("test")
def test_the_readme_shows_real_output():
    (block,) = blocks("README.md", "console")
    command, *shown = block.splitlines()
    printed = cli(*command.split()[2:], variables={"COLUMNS": "120"}).stdout.splitlines()
    assert [line for line in shown if line not in [*map(str.rstrip, printed), "..."]] == []


def test_the_readme_example_gets_its_feed(feedsieve_worker, feedsieve_variables):
    (block,) = blocks("README.md", "python")
    result = subprocess.run([sys.executable, "-c", block], env=feedsieve_variables, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[1]\n", "")


async def test_the_scrolling_example_reaches_the_end(feedsieve_worker, client, capsys):
    (block,) = blocks("docs/guides/http.md", "python")
    code = compile(block, "http.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    await eval(code, {"client": client, "uuid": uuid, "request": request(1, 2, 3, limit=2)})
    assert capsys.readouterr().out == "[1, 2]\n[3]\n"
