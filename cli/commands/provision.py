"""feedsieve provision"""

import json
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import click

from feedsieve.cli.options import json_option, settings_option
from feedsieve.config import Settings
from feedsieve.schemas import schema_json
from feedsieve.streams.kafka.registry import schemas_to_register
from feedsieve.streams.kafka.topics import check_topic_names
from feedsieve.streams.worker import provisions
from feedsieve.streams.worker.provisions import Grant

_START = """\
#!/bin/sh
# Makes what feedsieve needs, and may be run again. Kafka's bin/ folder must be on PATH.
# ADMIN_PROPERTIES may name a file with your login, and ADMIN_SERVERS other bootstrap servers.
set -eu
servers={servers}

kafka() {{
  "$@" --bootstrap-server "${{ADMIN_SERVERS:-$servers}}" ${{ADMIN_PROPERTIES:+--command-config "$ADMIN_PROPERTIES"}}
}}"""
_REGISTER = """
: "${REGISTRY_URL:?set it to the URL of the schema registry, with a login that may write}"

register() {
  printf '%s: ' "$1"
  curl --silent --show-error --fail --header 'Content-Type: application/vnd.schemaregistry.v1+json' \\
    --data-binary @- "${REGISTRY_URL%/}/subjects/$1/versions"
  echo
}"""


class _Principal(click.ParamType):
    name = "principal"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not (re.fullmatch(r"\w+:.+", value) and value.isprintable()):
            self.fail("expected one such as User:feedsieve", param, ctx)
        return value


_PRINCIPAL = _Principal()


@click.command("provision")
@click.option("--worker", type=_PRINCIPAL, help="The workers' user. By default that of kafka.sasl_username.")
@click.option("--client", "clients", type=_PRINCIPAL, multiple=True, help="One that sends requests and reads feeds.")
@click.option(
    "--producer",
    "producers",
    type=(_PRINCIPAL, str),
    multiple=True,
    metavar="PRINCIPAL TOPIC",
    help="One that writes to a topic, such as labels.",
)
@click.option("--scorer", type=_PRINCIPAL, help="An outside scorer's user.")
@settings_option
@json_option
def command(
    worker: str | None,
    clients: Sequence[str],
    producers: Sequence[tuple[str, str]],
    scorer: str | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Print the topics, ACLs and schemas for an administrator to make.

    The output is a shell script for Kafka's own tools and curl, and holds no secret. This command connects to
    nothing. A PRINCIPAL is written as User:NAME.
    """
    check_topic_names(settings)
    if not worker and settings.kafka.sasl_username:
        worker = f"User:{settings.kafka.sasl_username}"
    if not worker:
        raise click.UsageError("kafka.sasl_username is not set, so name the workers' user with --worker User:NAME")
    grants = [
        *provisions.worker_grants(settings, worker),
        *(grant for client in clients for grant in provisions.client_grants(settings, client)),
        *(grant for producer in producers for grant in provisions.producer_grants(settings, *producer)),
        *(provisions.scorer_grants(settings, scorer) if scorer else ()),
    ]
    grants = [grant for at, grant in enumerate(grants) if grant not in grants[:at]]
    print("\n".join(map(json.dumps, _objects(settings, grants)) if as_json else _script(settings, grants)))


def _objects(settings: Settings, grants: list[Grant]) -> Iterator[dict[str, object]]:
    for name, partitions, replicas, config in provisions.topics_to_create(settings):
        sizes = {"partitions": partitions, "replication_factor": replicas if replicas > 0 else None}
        yield {"type": "topic", "name": name, **sizes, "config": config}
    for principal, operations, resource, names in grants:
        for name, operation in product(names, operations):
            yield {"type": "acl", "principal": principal, "operation": operation, "resource": resource, "name": name}
    for subject, kind, version in schemas_to_register(settings):
        yield {"type": "schema", "subject": subject, "schema": schema_json(kind, version)}


def _script(settings: Settings, grants: list[Grant]) -> Iterator[str]:
    yield _START.format(servers=shlex.quote(settings.kafka.bootstrap_servers))
    if schemas := schemas_to_register(settings):
        yield _REGISTER

    yield "\n# Topics" + ("" if settings.kafka.replication_factor else ", with the brokers' default number of replicas")
    for name, partitions, replicas, config in provisions.topics_to_create(settings):
        start = [
            f"--topic={name}",
            f"--partitions={partitions}",
            *[f"--replication-factor={replicas}"] * (replicas > 0),
        ]
        yield _call(
            ["kafka-topics.sh", "--create", "--if-not-exists", *start], "--config", map("=".join, config.items())
        )

    yield "\n# ACLs"
    for principal, operations, resource, names in grants:
        start = [f"--allow-principal={principal}", *(f"--operation={one}" for one in operations)]
        yield _call(["kafka-acls.sh", "--add", *start], f"--{resource}", names)

    for subject, kind, version in schemas:
        body = json.dumps({"schema": schema_json(kind, version)})
        yield f"\n# {kind}, format version {version}\nregister {subject} <<'END'\n{body}\nEND"


def _call(start: list[str], option: str, values: Iterable[str]) -> str:
    return " \\\n  ".join([f"kafka {shlex.join(start)}", *(shlex.quote(f"{option}={value}") for value in values)])
