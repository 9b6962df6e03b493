"""Webhooks: CloudEvents in structured mode, signed as Standard Webhooks specifies."""

import base64
import hashlib
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime

import standardwebhooks

from tickwatch import InputError
from tickwatch_service.delivery.posting import Poster
from tickwatch_service.delivery.senders import Alert, Note
from tickwatch_service.settings.destinations import Webhook, revealed

SHORTEST_SECRET = 24


class WebhookSender:
    def __init__(self, destination: Webhook) -> None:
        self._poster = Poster(destination)
        self._signers = [_signer(revealed(secret)) for secret in destination.secret]

    def running(self, note: Note) -> AbstractAsyncContextManager[None]:
        return self._poster.running()

    async def send(self, alert: Alert) -> None:
        # The alert's own id has full stops, which separate the parts of what is signed.
        id = f"msg_{hashlib.sha256(alert.content['id'].encode()).hexdigest()[:32]}"
        now = datetime.now(UTC)
        signatures = (signer.sign(id, now, alert.body.decode()) for signer in self._signers)
        headers = {
            "Content-Type": "application/cloudevents+json; charset=utf-8",
            "webhook-id": id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(signatures),
        }
        await self._poster.post(alert.body, headers)


def _signer(secret: str) -> standardwebhooks.Webhook:
    text = secret.removeprefix("whsec_")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < SHORTEST_SECRET:
        raise InputError(
            f"its secret is not {SHORTEST_SECRET} or more bytes in base64; "
            "make one with: echo whsec_$(openssl rand -base64 32)"
        )
    return standardwebhooks.Webhook(key)
