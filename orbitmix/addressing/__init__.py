"""Users' addresses, their mailboxes' names, and the contacts that name them."""

from ._contacts import (
    ANONYMOUS,
    UserAddress,
    check_name,
    contact_names,
    contacts_stamp,
    looks_like_address,
    read_contacts,
    write_contacts,
)
from ._mailbox import (
    ANSWER_BYTES,
    SEALING_BYTES,
    UNKNOWN_MAILBOX,
    closing_time_s,
    is_answer,
    mail_name,
    name_from_format_1,
    pseudonymous_mailbox,
    split_mail_name,
    user_mailbox,
)
