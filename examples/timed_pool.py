"""A mixing discipline: Cottrell's timed pool, which sends a share of its packets on a fixed beat.

orbitmix simulate out iridium --set mix.strategy=examples/timed_pool.py:timed_pool
"""

import math


class timed_pool:
    def __init__(self, mix):
        self.beat_s, self.rng = mix.delay_s, mix.rng
        self.packets, self.beat = [], 0

    def add(self, packet, delay_s, now_s):
        if not self.packets:
            self.beat = math.floor(now_s / self.beat_s) + 1
        self.packets.append(packet)

    def next_s(self):
        return self.beat * self.beat_s if self.packets else math.inf

    def release(self, now_s):
        self.beat += 1
        self.rng.shuffle(self.packets)
        kept = len(self.packets) // 3
        self.packets, leaving = self.packets[:kept], self.packets[kept:]
        return leaving
