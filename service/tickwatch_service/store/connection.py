"""Reaching Redis: one server, a Sentinel group or a cluster, with or without TLS."""

from typing import Any, cast
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError

from tickwatch import InputError

REDIS_ERRORS = (RedisError, RedisClusterException)
"""What is raised when Redis cannot be used just now."""

ALLOW_OOM = b"#!lua flags=allow-oom"
"""The first line of a script that may run when Redis is full."""

TIMEOUT = 10
SENTINEL_TIMEOUT = 1
MOST_CONNECTIONS = 1000
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def client_for(url: str) -> Redis:
    """A cluster's client is given as a plain one: the store uses only what the two share."""
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": TIMEOUT,
        "socket_connect_timeout": TIMEOUT,
        # Once, for a pooled connection that a restart has cut. Writes are safe to repeat.
        "retry": Retry(NoBackoff(), 1),
    }
    try:
        parts = urlsplit(url)
        scheme, _, topology = parts.scheme.partition("+")
        if "@" in url and "@" not in parts.netloc and scheme != "unix":
            raise ValueError  # a password with a bare / ? or # would be read as the host, and shown
        if not topology:
            return Redis.from_pool(BlockingConnectionPool.from_url(url, **options))
        if scheme in ("redis", "rediss") and topology in ("cluster", "sentinel"):
            return _of_several(url, topology, options, tls=scheme == "rediss")
    except (ValueError, TypeError):
        pass
    raise InputError(  # the URL itself may hold a password
        "--redis-url is not a Redis address; write it like redis://host:6379/0, "
        "redis+cluster://host:6379,host:6379 or redis+sentinel://host:26379,host:26379/NAME, "
        "with the password percent-encoded"
    )


def _of_several(url: str, topology: str, options: dict[str, Any], *, tls: bool) -> Redis:
    """Of a cluster or a Sentinel group. Raises `ValueError` for a URL that cannot be used."""
    parts = urlsplit(url)
    login, _, hosts = parts.netloc.rpartition("@")
    username, _, password = login.partition(":")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    usual_port = 6379 if topology == "cluster" else 26379
    nodes = [(address.hostname or "localhost", address.port or usual_port) for address in addresses]

    query = dict(parse_qsl(parts.query))
    sentinel_login = {
        name: query.pop(f"sentinel_{name}", None) for name in ("username", "password")
    }
    if query.keys() - (_TLS_OPTIONS if tls else ()):
        raise ValueError
    if tls:
        options |= {"ssl": True, **query}
    own: dict[str, Any] = {
        "username": unquote(username) or None,
        "password": unquote(password) or None,
    }
    if topology == "cluster":
        seeds = [ClusterNode(*node) for node in nodes]
        return cast(
            Redis,
            RedisCluster(startup_nodes=seeds, max_connections=MOST_CONNECTIONS, **options, **own),
        )

    name, _, database = parts.path.strip("/").partition("/")
    if not name:
        raise ValueError
    quick = {"socket_timeout": SENTINEL_TIMEOUT, "socket_connect_timeout": SENTINEL_TIMEOUT}
    sentinel = Sentinel(nodes, sentinel_kwargs=options | quick | sentinel_login)
    master: Redis = sentinel.master_for(
        unquote(name), db=int(database or 0), max_connections=MOST_CONNECTIONS, **options, **own
    )
    return master


def address_of(url: str) -> str:
    """The address without its secrets, for messages."""
    parts = urlsplit(url)
    return parts.path if parts.scheme == "unix" else parts.netloc.rpartition("@")[2]


def cause_of(error: Exception) -> str:
    """redis-py quotes the failed command, and Sentinel its connections; only the cause is told."""
    text = str(error).rpartition("caused error: ")[2].partition(" : ")[0]
    return text[:200] or type(error).__name__


async def info(redis: Redis, section: str) -> dict[str, Any]:
    """Of the server, or of one of a cluster's."""
    if isinstance(redis, RedisCluster):
        return await redis.info(section, target_nodes=RedisCluster.RANDOM)
    return await redis.info(section)


def node_of(redis: Redis, key: str) -> dict[str, Any]:
    """The options that send a command with no key to the server that holds this one."""
    return {"target_nodes": redis.get_node_from_key(key)} if isinstance(redis, RedisCluster) else {}
