"""Users' addresses, their mailboxes' names, and the contacts that name them."""

from ._contacts import (
    ANONYMOUS,
    UserAddress,
    check_name,
    looks_like_address,
    read_contacts,
    write_contacts,
)
from ._mailbox import (
    ANSWER_BYTES,
    SEALING_BYTES,
    closing_time_s,
    pseudonymous_mailbox,
    user_mailbox,
)
