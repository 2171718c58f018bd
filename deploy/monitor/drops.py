"""What `status` says of each reason for a drop. docs/reference/metrics.md has the same table."""

from collections import Counter, defaultdict
from collections.abc import Mapping

REASONS = {
    "lost on a link": "link_loss",
    "met a link that was down": "link_down no_route",
    "met a link that had no key yet": "link_unkeyed early_handshake",
    "dropped by a fault that you set": "by_fault",
    "found a link or a mix full": "link_queue_full queue_full shed replay_table_full",
    "found the machine too busy": "overdue socket_buffer_full",
    "could not be sent by the system": "send_failed unresolved",
    "came after the wait was over": (
        "unexpected_reply unknown_key_epoch unknown_stream late_for_round"
    ),
    "came twice": "duplicate replay",
    "came for a session that had ended": "no_session stray_reset stray_welcome",
    "went over a rate limit": (
        "over_rate answer_over_rate client_packet too_many_requests too_many_hellos"
    ),
    "found a daemon's queue full": (
        "pir_busy segment_queue_full too_many_partial_messages too_many_replies"
    ),
    "found a client or its provider absent": "client_not_listening provider_not_taking",
    "could not be stored or read": "answer_not_stored mail_too_large unreadable_mail",
    "asked for what the directory no longer had": "unknown_keys unknown_table",
    "asked for what is not allowed": "not_allowed request_too_large delay_too_long",
    "came in another version of the protocol": "bad_version",
    "came to the wrong node": "misrouted not_a_mix not_a_satellite unknown_node",
    "did not fit the chains as a mix knew them": "wrong_round not_from_chain",
    "failed a cryptographic check": (
        "bad_envelope bad_handshake bad_key bad_link_mac bad_mac bad_parked_chunk bad_payload"
    ),
    "could not be understood": (
        "bad_chunk bad_document bad_encoding bad_frame bad_keys bad_label bad_length bad_piece "
        "bad_query bad_records bad_reply bad_route bad_schedule bad_scrape bad_segment bad_size "
        "bad_stripe bad_tag"
    ),
    "failed the checks on the directory": (
        "forged_document forged_mix_key mixes_left_out mixes_unreachable outdated_document "
        "pir_reply_not_as_committed steered_draw wrong_delays wrong_times"
    ),
    "could not travel as public traffic": (
        "public_bad_signature public_expired public_malformed public_no_way_out public_oversize "
        "public_provider_refused public_queue_full public_sender_refused public_unknown_provider"
    ),
}
"""Each phrase reads well after any count, and is followed by the reasons that it stands for."""
_PHRASES = {reason: phrase for phrase, reasons in REASONS.items() for reason in reasons.split()}
_UNKNOWN = "dropped for a reason that is new to this release"


def describe_drops(drops: Mapping[str, int]) -> list[str]:
    """As in "38 lost on a link (link_loss)", the commonest first."""
    groups = defaultdict[str, Counter[str]](Counter)
    for reason, count in drops.items():
        groups[_PHRASES.get(reason, _UNKNOWN)][reason] = count
    return [
        f"{group.total():,} {phrase} ({', '.join(reason for reason, _ in group.most_common())})"
        for phrase, group in sorted(groups.items(), key=lambda item: -item[1].total())
    ]
