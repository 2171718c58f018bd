"""A directory authority that cheats, with its real keys.

A trick gets the honest document and trees and the name of whoever asks. It gives what to show
instead, which is then committed to, signed and served like the real thing.
"""

import numpy as np
from msgspec.structs import replace

from orbitmix.directory._table import commit_to, layout_of
from orbitmix.discovery import cast_lot, ranking, sign_digest, table_parts, verify_document
from orbitmix.mixing import sign_key
from orbitmix.packet import new_secret, public_key
from orbitmix.protocol import BALLOTS, DOCUMENTS, PIR_QUERY, RECORDS, TABLE_PART, Offer
from orbitmix.routes import pack_tree, unpack_tree
from orbitmix.transport import anyone

SATELLITES = 48


class Dishonest:
    def __init__(self, world, trick, name="directory-1", victim="London"):
        self.config, self.trick, self.victim = world.configs[name], trick, victim
        self._publisher, self._endpoint = world[name]._source, world[name].endpoint
        self._names = {each.secrets.control_key: name for name, each in world.configs.items()}
        self._shown = {}
        self._endpoint.serve(DOCUMENTS, self._offer, anyone)
        self._endpoint.serve(PIR_QUERY, self._answer, anyone)
        self._endpoint.serve(TABLE_PART, self._give_part, anyone)
        self._endpoint.serve(RECORDS, self._give_records, anyone)

    def sign(self, document):
        return sign_digest(self.config.secrets.signing, self.config.roster, document.digest())

    def _tables_for(self, caller):
        tables, name = {}, self._names[caller]
        for honest in self._publisher._published():
            if (name, honest.serial) not in self._shown:
                document = verify_document(honest.signed, self.config.roster).document
                document, records = self.trick(self, document, list(honest.records), name)
                document = replace(document, commitment=commit_to(self.config, records))
                signed = document.with_signatures(
                    {self.config.member.authority: self.sign(document)}
                )
                self._shown[name, honest.serial] = document.serial, signed, records
            serial, *rest = self._shown[name, honest.serial]
            tables[serial] = rest
        return tables

    def _offer(self, asked):
        tables = self._tables_for(asked.caller)
        news = [signed for serial, (signed, _) in tables.items() if serial not in asked.request]
        asked.answer(Offer(list(tables), news))

    def _answer(self, asked):
        if table := self._tables_for(asked.caller).get(asked.request.serial):
            size = layout_of(self.config, len(table[1])).block_bytes
            start = int.from_bytes(asked.request.query) * size
            asked.answer(b"".join(table[1])[start : start + size].ljust(size, b"\0"))
        else:
            asked.refuse("unknown_table")

    def _give_part(self, asked):
        if table := self._tables_for(asked.caller).get(asked.request.serial):
            layout = layout_of(self.config, len(table[1]))
            size = layout.block_bytes
            blocks = table_parts(layout.blocks, size)[asked.request.part]
            data = b"".join(table[1])[blocks.start * size : blocks.stop * size]
            asked.answer(data.ljust(len(blocks) * size, b"\0"))
        else:
            asked.refuse("unknown_table")

    def _give_records(self, asked):
        if table := self._tables_for(asked.caller).get(asked.request.serial):
            asked.answer(b"".join(table[1][record] for record in asked.request.records))
        else:
            asked.refuse("unknown_table")

    def vote_falsely(self):
        """Proposes ever higher serials for the honest draft, with keys and signatures made up."""

        def answer(asked):
            ballots = []
            for epoch in self._publisher._epochs.values():
                if epoch.draft:
                    table, vote = epoch.draft
                    serial = vote._by_the_clock(self._endpoint.scheduler.now_s + 1)
                    signature = self.sign(replace(table.draft, serial=serial))
                    everyone = [(serial, who, signature) for who in range(4)]
                    keys = dict(zip(table.draft.nodes, reversed(table.draft.keys), strict=True))
                    ballot = replace(vote.ballot(), proposal=serial, signatures=everyone, keys=keys)
                    ballots.append(ballot)
            asked.answer(ballots)

        self._endpoint.serve(BALLOTS, answer, anyone)


def _only(document, records, nodes):
    kept = [at for at, node in enumerate(document.nodes) if node in nodes or node >= SATELLITES]
    lists = {name: getattr(document, name) for name in ("nodes", "keys", "mean_delay_s")}
    fewer = {name: [items[at] for at in kept] for name, items in lists.items()}
    return replace(document, **fewer), [records[at] for at in kept]


def _mixes(document):
    return [node for node in document.nodes if node < SATELLITES]


def no_trick(directory, document, records, name):
    return document, records


def delays_of(factor):
    def scaled_delays(directory, document, records, name):
        mean_s = factor * directory.config.settings.mix.delay_s
        return replace(document, mean_delay_s=[mean_s] * len(document.nodes)), records

    return scaled_delays


def a_key_of_its_own(directory, document, records, name):
    config, key = directory.config, public_key(new_secret())
    own = sign_key(
        config.secrets.signing, config.roster, document.nodes[-1], document.key_epoch, key, 0
    )
    return replace(document, keys=[*document.keys[:-1], own]), records


def a_neighbours_key(directory, document, records, name):
    return replace(document, keys=[*document.keys[:-1], document.keys[-2]]), records


def a_lot_from_another_key_epoch(directory, document, records, name):
    lot = cast_lot(directory.config.secrets.draw, directory.config.roster, document.key_epoch + 1)
    return replace(document, lot=lot), records


def another_key_epoch(directory, document, records, name):
    document, _ = a_lot_from_another_key_epoch(directory, document, records, name)
    return replace(document, key_epoch=document.key_epoch + 1), records


def a_friend_that_was_not_drawn(directory, document, records, name):
    friend = ranking(document.lot, SATELLITES)[-1]
    key = directory._publisher._keybook.keys(document.key_epoch)[friend]
    nodes, keys = [*document.nodes[:-1], friend], [*document.keys[:-1], key]
    return replace(document, nodes=nodes, keys=keys), records


def only_its_friends(directory, document, records, name):
    return _only(document, records, _mixes(document)[:5])


def routes_to_its_friends_alone(directory, document, records, name):
    """In the providers' trees, every mix that is not on the way from a friend is cut off."""
    for record in range(2):
        tree = unpack_tree(records[record], SATELLITES)
        cut = np.full(SATELLITES, SATELLITES, np.uint16)
        for node in _mixes(document)[:2]:
            while cut[node] == SATELLITES:
                cut[node] = tree[node]
                node = tree[node]
        records[record] = pack_tree(cut)
    return document, records


def two_documents_under_one_serial(directory, document, records, name):
    if name == directory.victim:
        return _only(document, records, _mixes(document)[1:])
    return document, records


def a_newer_serial_for_one(directory, document, records, name):
    return replace(document, serial=document.serial + (name == directory.victim)), records


def an_older_serial_for_one(directory, document, records, name):
    return replace(document, serial=document.serial - (name == directory.victim)), records


def false_trees(directory, document, records, name):
    return document, records[::-1]
