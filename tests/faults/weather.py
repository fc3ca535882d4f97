"""Which faults a line suffers, and how often."""

import asyncio
from random import Random

from bridge.simulation.faults import Faults

REPLY_FAULTS = ("lost", "late", "doubled", "cut", "damaged", "noise")
FAULTS = (*REPLY_FAULTS, "silence")
RATES = (0.002, 0.01, 0.03)
# Within the timeout of 200 ms, around it, past a few retries, and past going offline.
LATENESS = ((0, 0.03), (0, 0.2), (0.18, 0.25), (0.2, 0.7), (0, 2), (0, 10))
SILENCES = (0.01, 0.3, 1, 5)
PIECE_SIZES = (1, 2, 3, 5, 8, 16, 64)


class Weather:
    def __init__(self, family, plant, random):
        self._bus = plant.simulated.buses["bus"]
        self._random = random
        for station in self._bus.stations.values():
            station.faults = Faults(random=Random(random.random()))
            family.limit_faults(station.faults)

    @property
    def _all_faults(self):
        return [station.faults for station in self._bus.stations.values()]

    async def rage(self):
        """Every few seconds each device gets another mix, and one may be unplugged for a while."""
        random = self._random
        while True:
            self._bus.piece_size = random.choice(PIECE_SIZES)
            for faults in self._all_faults:
                faults.late_by = random.choice(LATENESS)
                for fault in REPLY_FAULTS:
                    setattr(faults, fault, random.choice(RATES))
            await asyncio.sleep(random.uniform(1, 5))
            if random.random() < 0.3:
                unplugged = random.choice(self._all_faults)
                unplugged.silent = True
                unplugged.hits["silence"] += 1
                await asyncio.sleep(random.uniform(0, random.choice(SILENCES)))
                unplugged.silent = False

    def clear(self):
        """Returns when the last late reply will have come."""
        for faults in self._all_faults:
            faults.silent = False
            for fault in REPLY_FAULTS:
                setattr(faults, fault, 0)
        return max(station.talks_until for station in self._bus.stations.values())

    def count_hits(self, total):
        for faults in self._all_faults:
            total.update(faults.hits)
