"""Connects aiokafka's clients, with TLS and SASL, and says in one line when that fails."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas.model.limits import RECORD_OVERHEAD_BYTES, inner_message_bytes
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.tokens import SETTING, Tokens, check_provider, tokens_for

# A fetch always brings at least one message, however large.
FETCH_BYTES = 2**22
_CLOSE_SECONDS = 3
_DIAGNOSIS_SECONDS = 2
CONNECTION_FAILURES = (KafkaError, OSError, TimeoutError, ValueError)
# Those of [kafka.properties] that aiokafka's clients follow too.
_FOLLOWED = ("client.id", "client.rack", "ssl.key.password")


def request_seconds(settings: Settings) -> float:
    return max(15, 2 * settings.kafka.session_timeout_seconds)


def largest_request_bytes(settings: Settings) -> int:
    return inner_message_bytes(settings.limits) + 3 * RECORD_OVERHEAD_BYTES


def workers_own_properties(settings: Settings) -> list[str]:
    """Gives those that aiokafka cannot follow. To go on without one for TLS could be less safe, so that is refused."""
    names = [name for name in settings.kafka.properties if name not in _FOLLOWED]
    if for_tls := [name for name in names if name.startswith("ssl.")]:
        raise SettingsError(
            f"kafka.properties: only librdkafka can follow {', '.join(for_tls)}, and aiokafka connects the client, "
            "the commands, and the HTTP API with an outside scorer; give these settings without it"
        )
    return names


def _property(settings: Settings, name: str) -> str | None:
    return value.get_secret_value() if (value := settings.kafka.properties.get(name)) else None


def client_options(settings: Settings) -> dict[str, Any]:
    kafka = settings.kafka
    options: dict[str, Any] = {
        "bootstrap_servers": kafka.bootstrap_servers.split(","),
        "client_id": _property(settings, "client.id") or "feedsieve",
        "request_timeout_ms": round(1000 * request_seconds(settings)),
    }
    if kafka.tls:
        options |= {"security_protocol": "SSL", "ssl_context": _tls_context(settings)}
    if kafka.sasl_mechanism:
        options |= {
            "security_protocol": "SASL_SSL" if kafka.tls else "SASL_PLAINTEXT",
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.sasl_username,
            "sasl_plain_password": kafka.sasl_password.get_secret_value(),
        }
    if kafka.sasl_token_provider:
        options["sasl_oauth_token_provider"] = _TokenProvider(tokens_for(settings))
    return options


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._extensions: dict[str, str] = {}

    async def token(self) -> str:
        try:
            token = await asyncio.to_thread(self._tokens.current)
        except (UnavailableError, SettingsError) as error:
            raise KafkaConnectionError(str(error)) from None  # any other error ends aiokafka's tasks for good
        self._extensions = token.extensions
        return token.value

    def extensions(self) -> dict[str, str]:
        return self._extensions


def partition_of(key: bytes, partitions: list[int], _available: object = None) -> int:
    """The same choice as Kafka's Java client makes."""
    return int(sorted(partitions)[(murmur2(key) & 0x7FFFFFFF) % len(partitions)])


def new_producer(settings: Settings) -> Any:
    # Not idempotent: delivery is at least once anyway, and in aiokafka one refused batch would break
    # the sequence numbers of its partition for good.
    return AIOKafkaProducer(
        **client_options(settings),
        acks="all",
        partitioner=partition_of,
        compression_type=None if settings.kafka.compression == "none" else settings.kafka.compression,
        max_batch_size=2**19,
        max_request_size=largest_request_bytes(settings),
    )


def new_consumer(settings: Settings) -> Any:
    return AIOKafkaConsumer(
        **client_options(settings),
        client_rack=_property(settings, "client.rack"),
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        fetch_max_bytes=FETCH_BYTES,
        max_partition_fetch_bytes=FETCH_BYTES,
    )


@contextlib.asynccontextmanager
async def connected(client: Any, settings: Settings) -> AsyncIterator[Any]:
    try:
        await check_provider(settings)
        try:
            await asyncio.wait_for(client.start(), settings.kafka.timeout_seconds)
        except CONNECTION_FAILURES:
            raise await unreachable(settings) from None
        yield client
    finally:
        # A broker that is away must not keep us from leaving. aiokafka may leak its own cancellation here.
        closing = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
        closing.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
        closing.cancel()


async def with_answering_server(settings: Settings) -> Settings:
    """With only the bootstrap server that answers first. aiokafka tries them in turn, and waits on a frozen one."""
    kafka = settings.kafka
    if len(servers := kafka.bootstrap_servers.split(",")) == 1 and not kafka.sasl_token_provider:
        return settings
    await check_provider(settings)
    greetings = [asyncio.create_task(_greet(settings, server)) for server in servers]
    try:
        for greeting in asyncio.as_completed(greetings, timeout=kafka.timeout_seconds):
            with contextlib.suppress(*CONNECTION_FAILURES):
                chosen = kafka.model_copy(update={"bootstrap_servers": await greeting})
                return settings.model_copy(update={"kafka": chosen})
    finally:
        for task in greetings:
            task.cancel()
        await asyncio.gather(*greetings, return_exceptions=True)
    raise await unreachable(settings)


async def unreachable(settings: Settings) -> UnavailableError:
    advice = await _security_fault(settings) or (
        "start it (`feedsieve services up`) or check FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS and [kafka]"
    )
    return UnavailableError(f"cannot reach Kafka at {settings.kafka.bootstrap_servers}; {advice}")


async def connect_to(settings: Settings, server: str) -> Any:
    options = client_options(settings)
    del options["bootstrap_servers"]
    host, port, _ = collect_hosts(server)[0]
    return await create_conn(host, port, **options)


async def _greet(settings: Settings, server: str) -> str:
    with contextlib.closing(await connect_to(settings, server)) as connection:
        # A broker that wants SASL hangs up only at the first real request.
        metadata = await connection.send(MetadataRequest([]))
    if settings.kafka.sasl_token_provider and not metadata.brokers:
        raise SaslAuthenticationFailed  # aiokafka takes the refusal of a token for a welcome, and then gets this
    return server


async def _security_fault(settings: Settings) -> str | None:
    """The clients only log why a broker turned them away, so this connects once more to learn the reason."""
    kafka = settings.kafka
    if not (kafka.tls or kafka.sasl_mechanism):
        return None
    try:
        async with asyncio.timeout(_DIAGNOSIS_SECONDS):
            await _greet(settings, kafka.bootstrap_servers.split(",")[0])
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')}): check kafka.ca_file"
    except SaslAuthenticationFailed:
        if kafka.sasl_token_provider:
            return f"it refused the token: check {SETTING}"
        return "the user name or password is wrong: check kafka.sasl_username and kafka.sasl_password"
    except UnsupportedSaslMechanismError:
        return f"it does not offer {kafka.sasl_mechanism}: check kafka.sasl_mechanism"
    except (KafkaError, ssl.SSLError, ConnectionResetError):
        return "it broke off the handshake: check kafka.tls, kafka.cert_file and kafka.sasl_mechanism"
    except CONNECTION_FAILURES:
        pass
    return None


def _tls_context(settings: Settings) -> ssl.SSLContext:
    kafka = settings.kafka
    try:
        context = ssl.create_default_context(cafile=kafka.ca_file or None)
        if kafka.cert_file:
            passphrase = _property(settings, "ssl.key.password") or _refuse_passphrase
            context.load_cert_chain(kafka.cert_file, kafka.key_file or None, passphrase)
    except OSError as error:
        raise SettingsError(f"kafka: cannot load ca_file, cert_file or key_file: {error}") from None
    return context


def _refuse_passphrase() -> str:
    """Without this, OpenSSL would ask at the terminal, once for each connection."""
    raise SettingsError(
        "kafka.key_file: the key is encrypted; give its passphrase as ssl.key.password in [kafka.properties]"
    )
