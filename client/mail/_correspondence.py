"""A user's messages as the user sees them: names and content in, sealed bytes out, and back."""

import os

from orbitmix.addressing import (
    ANONYMOUS,
    ANSWER_BYTES,
    UNKNOWN_MAILBOX,
    UserAddress,
    closing_time_s,
    contact_names,
    looks_like_address,
    pseudonymous_mailbox,
    read_contacts,
    split_mail_name,
)
from orbitmix.errors import InputError, PeerError
from orbitmix.protocol import ID_BYTES, MAILBOX_BYTES
from orbitmix.settings import Config, Secrets

from ._envelope import Letter, Message, seal, unseal
from ._store import Outgoing, Pseudonym, Store

_MAX_NAME_BYTES = 255
_MAX_PSEUDONYMS = 1000


def own_address(config: Config) -> UserAddress:
    provider = config.roster.named("provider", config.own.provider or "")
    return UserAddress.of(config.secrets, provider.first_node)


class Correspondence:
    def __init__(self, config: Config, store: Store) -> None:
        self._config = config
        self._store = store
        self.provider = config.roster.named("provider", config.own.provider or "")
        self.address = own_address(config)

    def resolve(self, recipient: str) -> UserAddress:
        contacts = read_contacts(self._config.folder)
        if recipient in contacts or looks_like_address(recipient):
            return UserAddress.parse(contacts.get(recipient, recipient), self._config.roster)
        known = ", ".join(list(contacts)[:10]) or "none yet"
        raise InputError(f"unknown recipient {recipient!r}; your contacts: {known}")

    def check_size(self, to: UserAddress, size: int) -> None:
        limit = self._config.settings.limits.message_bytes
        if closing_time_s(to.mailbox) and size > ANSWER_BYTES:
            raise InputError(f"an answer to an anonymous message is at most {ANSWER_BYTES} bytes")
        if size > limit:
            raise InputError(f"the message is too large: limits.message_bytes is {limit}")

    def queue(
        self, recipient: str, content: str | bytes, name: str | None, anonymous: bool, now_s: float
    ) -> bytes:
        """Seals a message into the outbox, and gives its id once it is on disk."""
        to, settings = self.resolve(recipient), self._config.settings
        data = content.encode(errors="replace") if isinstance(content, str) else content
        self.check_size(to, len(data))
        pseudonym = self._new_pseudonym(to, now_s) if anonymous else None
        writer = pseudonym or self.address
        secrets = Secrets(pseudonym.seed) if pseudonym else self._config.secrets
        name = name and name.encode(errors="replace")[-_MAX_NAME_BYTES:].decode(errors="ignore")
        message_id, is_text = os.urandom(ID_BYTES), isinstance(content, str)
        letter = Letter(1, message_id, writer.provider, writer.mailbox, is_text, name, data)
        body = seal(letter, secrets.sealing, to)
        outgoing = Outgoing(
            row=0,
            id=message_id,
            recipient=recipient,
            provider=to.provider,
            mailbox=to.mailbox,
            size=len(body),
            queued_s=now_s,
            deadline_s=now_s + settings.delivery.deadline_s,
            pseudonym=pseudonym.mailbox if pseudonym else None,
        )
        self._store.queue(outgoing, body, pseudonym)
        return message_id

    def _new_pseudonym(self, to: UserAddress, now_s: float) -> Pseudonym:
        """Its mailbox is at the recipient's provider, so it says nothing of where the writer is."""
        if len(self._store.pseudonyms()) >= _MAX_PSEUDONYMS:
            raise InputError(f"{_MAX_PSEUDONYMS} anonymous messages already await answers")
        settings, secrets = self._config.settings, Secrets()
        closes_s = now_s + settings.delivery.answer_s
        mailbox = pseudonymous_mailbox(secrets.token, closes_s)
        return Pseudonym(mailbox, to.provider, secrets.seed, closes_s + settings.limits.mailbox_s)

    def open(self, name: bytes, sealed: bytes) -> Message | None:
        """None if it cannot be opened, or is a copy under another id.

        Only the key of the mailbox that it came to is tried, and `name` says which that was.
        Otherwise a recipient could test a guess at who wrote anonymously, by sealing to the
        pseudonym and sending to the suspect.
        """
        message_id, came_to = split_mail_name(name)
        seeds = {pseudonym.mailbox: pseudonym.seed for pseudonym in self._store.pseudonyms()}
        if came_to == UNKNOWN_MAILBOX:
            came_to = sealed[:MAILBOX_BYTES] if sealed[:MAILBOX_BYTES] in seeds else b""
            sealed = sealed.removeprefix(came_to)
        if came_to and came_to not in seeds:
            return None
        secrets = Secrets(seeds[came_to]) if came_to else self._config.secrets
        try:
            sender, letter = unseal(sealed, secrets.sealing)
        except PeerError:
            return None
        if letter.id != message_id:
            return None
        reply_to = sender.text(self._config.roster)
        return Message(
            id=message_id.hex(),
            sender=self._name_of(sender) or reply_to,
            reply_to=reply_to,
            data=letter.data,
            text=letter.data.decode(errors="replace") if letter.is_text else None,
            name=letter.name,
            to_pseudonym=bool(came_to),
        )

    def _name_of(self, sender: UserAddress) -> str | None:
        name = contact_names(self._config.folder, self._config.roster).get(sender.key)
        return name or (ANONYMOUS if closing_time_s(sender.mailbox) else None)
