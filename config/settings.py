"""The shape of the settings. default.toml holds their defaults and says what they mean."""

import json
import re
from hashlib import blake2b
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
    model_validator,
)

from feedsieve.config.kafka_properties import checked_properties
from feedsieve.config.policy import Policy
from feedsieve.config.redis_url import parse_redis_url
from feedsieve.config.rules import Rules
from feedsieve.config.toml_files import Section


def _existing(path: str) -> str:
    if path and not Path(path).exists():
        raise ValueError(f"{path} does not exist")
    return path


def _names_a_scorer(name: str) -> str:
    if name not in ("baseline", "external") and not re.fullmatch(r"[\w.]+:[\w.]+", name):
        raise ValueError('expected "baseline", "external" or "module:Class"')
    return name


def _names_a_topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,249}", name) or name in (".", ".."):
        raise ValueError("expected a topic's name: 1 to 249 ASCII letters, digits, dots, underscores or hyphens")
    if name.startswith("__"):
        raise ValueError("a name that starts with two underscores is for Kafka's own topics")
    return name


def _url_of(*schemes: str) -> AfterValidator:
    def check(url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
        except ValueError:
            valid = False
        if url and not valid:
            raise ValueError(f"expected a URL such as {schemes[0]}://host:port, with any password %-encoded")
        return url

    return AfterValidator(check)


ExistingPath = Annotated[str, AfterValidator(_existing)]
HttpUrl = Annotated[SecretStr, _url_of("http", "https")]


def address_of(url: SecretStr) -> str:
    """A URL without its secrets, for messages."""
    parts = urlsplit(url.get_secret_value())
    return parts.netloc.rpartition("@")[2] or parts.path


class Retention(Section):
    requests: PositiveFloat
    feeds: PositiveFloat
    impressions: PositiveFloat
    traces: PositiveFloat
    decisions: PositiveFloat
    dead_letters: PositiveFloat


class KafkaSettings(Section):
    bootstrap_servers: str
    topic_prefix: str = Field(pattern=r"^[A-Za-z0-9._-]{0,200}$")
    partitions: PositiveInt
    replication_factor: NonNegativeInt
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"]
    feeds_format: Literal["avro", "json"]
    feeds_version: NonNegativeInt
    timeout_seconds: PositiveFloat
    session_timeout_seconds: PositiveFloat
    tls: bool
    ca_file: ExistingPath
    cert_file: ExistingPath
    key_file: ExistingPath
    sasl_mechanism: Literal["", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]
    sasl_username: str
    sasl_password: SecretStr
    sasl_token_provider: str
    retention_hours: Retention
    # Its keys are checked in streams/kafka/topics.py, which knows the topics that tables bring.
    topics: dict[str, Annotated[str, AfterValidator(_names_a_topic)]]
    properties: Annotated[dict[str, SecretStr], BeforeValidator(checked_properties)]

    @field_validator("bootstrap_servers")
    @classmethod
    def _are_addresses(cls, servers: str) -> str:
        servers = servers.replace(" ", "")
        if not all(re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?", one) for one in servers.split(",")):
            raise ValueError("expected host:port, or several with commas between")
        return servers

    @field_validator("feeds_version")
    @classmethod
    def _holds_every_feed(cls, version: int) -> int:
        if version == 1:
            raise ValueError("version 1 cannot hold string ids or a cursor; give 2 or more, or 0")
        return version

    @model_validator(mode="after")
    def _security_is_whole(self) -> "KafkaSettings":
        if (self.sasl_mechanism == "OAUTHBEARER") != bool(self.sasl_token_provider):
            raise ValueError('sasl_mechanism = "OAUTHBEARER" and sasl_token_provider go together')
        if self.sasl_token_provider:
            if self.sasl_username or self.sasl_password:
                raise ValueError("OAUTHBEARER takes no sasl_username or sasl_password")
            if not re.fullmatch(r"[\w.]+:[\w.]+", self.sasl_token_provider):  # an error must not quote a pasted token
                raise ValueError('sasl_token_provider names a function, as "module:function"')
        elif len({bool(self.sasl_mechanism), bool(self.sasl_username), bool(self.sasl_password)}) > 1:
            raise ValueError("sasl_mechanism, sasl_username and sasl_password go together")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if not self.tls and (name := next((one for one in self.properties if one.startswith("ssl.")), None)):
            raise ValueError(f"the property {name} needs tls = true")
        return self


class RedisSettings(Section):
    url: SecretStr
    password: SecretStr
    sentinel_password: SecretStr
    ca_file: ExistingPath
    key_prefix: str
    timeout_seconds: PositiveFloat

    @field_validator("url")
    @classmethod
    def _is_readable(cls, url: SecretStr) -> SecretStr:
        parse_redis_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _security_is_whole(self) -> "RedisSettings":
        url = parse_redis_url(self.url.get_secret_value())
        if self.ca_file and not url.has_tls:
            raise ValueError("ca_file needs a rediss:// url")
        if self.sentinel_password and not url.primary_name:
            raise ValueError("sentinel_password needs a redis+sentinel:// url")
        return self


class SchemaSettings(Section):
    folder: ExistingPath
    registry_url: HttpUrl


class ScoringSettings(Section):
    timeout_seconds: float = Field(gt=0, le=86_400)
    on_error: Literal["baseline", "fail"]
    outside_timeout_seconds: float = Field(ge=0, le=600)
    options: dict[str, Any]


class WorkerSettings(Section):
    hops: Literal["topics", "memory"]
    concurrency: PositiveInt
    drain_seconds: PositiveFloat
    stuck_seconds: PositiveFloat
    max_wait_seconds: NonNegativeFloat
    max_attempts: PositiveInt


class WebSettings(Section):
    enabled: bool
    host: str = Field(min_length=1)
    port: int = Field(ge=0, le=65535)
    token: SecretStr
    allowed_hosts: list[str]


class ApiSettings(Section):
    enabled: bool
    token: SecretStr
    port_is_private: bool
    max_in_flight: PositiveInt
    timeout_seconds: float = Field(gt=0, le=600)


class LoggingSettings(Section):
    level: Literal["debug", "info", "warning", "error"]
    format: Literal["text", "json"]


class AnomalySettings(Section):
    window_seconds: PositiveFloat
    min_requests: PositiveInt


class TraceSettings(Section):
    sample_rate: float = Field(ge=0, le=1)
    max_age_minutes: PositiveFloat
    max_megabytes: PositiveFloat


class DecisionSettings(Section):
    enabled: bool
    sample_rate: float = Field(ge=0, le=1)


class TableSettings(Section):
    max_lag_seconds: PositiveFloat


class ViewerSettings(Section):
    enabled: bool


class RelationSettings(Section):
    enabled: bool


class PostSettings(Section):
    enabled: bool
    days: PositiveFloat
    cache_megabytes: NonNegativeFloat


class SeenSettings(Section):
    days: PositiveFloat


class ServedTableSettings(Section):
    minutes: PositiveFloat
    max_ids: PositiveInt


class VisibilitySettings(Section):
    policy: str
    service_url: HttpUrl
    timeout_seconds: PositiveFloat


class AuthorSettings(Section):
    source_url: HttpUrl
    source_class: str
    timeout_seconds: PositiveFloat
    retries: int = Field(ge=0, le=10)
    batch_size: PositiveInt
    cache_hours: PositiveFloat

    @model_validator(mode="after")
    def _has_one_source(self) -> "AuthorSettings":
        if self.source_url and self.source_class:
            raise ValueError("give source_url or source_class, not both")
        return self


class LimitSettings(Section):
    message_bytes: int = Field(gt=0, le=2**28)
    candidates: int = Field(gt=0, le=10**7)
    text_bytes: PositiveInt
    muted_words: PositiveInt
    muted_word_chars: PositiveInt
    list_ids: int = Field(gt=0, le=10**8)
    post_list_items: PositiveInt
    json_depth: int = Field(gt=0, le=200)


class SandboxSettings(Section):
    backend: Literal["auto", "containers", "processes"]
    kafka_image: str
    redis_image: str


class Settings(Section):
    scorer: Annotated[str, AfterValidator(_names_a_scorer)]
    scoring: ScoringSettings
    kafka: KafkaSettings
    redis: RedisSettings
    schemas: SchemaSettings
    worker: WorkerSettings
    web: WebSettings
    api: ApiSettings
    logging: LoggingSettings
    anomalies: AnomalySettings
    traces: TraceSettings
    decisions: DecisionSettings
    tables: TableSettings
    viewers: ViewerSettings
    relations: RelationSettings
    posts: PostSettings
    seen: SeenSettings
    served: ServedTableSettings
    visibility: VisibilitySettings
    authors: AuthorSettings
    limits: LimitSettings
    sandbox: SandboxSettings
    # Made by load_settings: the rules of each profile, with None for no profile, and the policy outside them.
    rules: dict[str | None, Rules]
    policy: Policy

    @property
    def has_stand_in(self) -> bool:
        """The baseline stands in for an outside scorer that is late."""
        return self.scorer == "external" and self.scoring.outside_timeout_seconds > 0

    @property
    def digest(self) -> str:
        """Names all that a running worker can take up. Comments, layout and the files' paths do not count."""
        # Users' filters run in the order in which they are written.
        in_force = {
            name or "": [list(one.filters), vars(one) | {"policy_file": ""}] for name, one in self.rules.items()
        }
        text = json.dumps(_plain(in_force), sort_keys=True, default=repr)
        return blake2b(text.encode(), digest_size=6).hexdigest()


def _plain(value: object) -> object:
    """A filter's options may hold anything, under keys of any type."""
    if isinstance(value, BaseModel | dict):
        return {str(key): _plain(one) for key, one in (value if isinstance(value, dict) else vars(value)).items()}
    return [_plain(one) for one in value] if isinstance(value, list) else value
