"""The side door through which a simulated device is made to misbehave."""

from dataclasses import dataclass, field
from random import Random

from bridge.driver import Speech


@dataclass
class Faults:
    """Each rate is the chance, from 0 to 1, that the fault hits one reply."""

    silent: bool = False
    """Unplugged: it hears nothing and says nothing."""
    lost: float = 0.0
    late: float = 0.0
    late_by: tuple[float, float] = (0.0, 1.0)
    """The least and the most that a late reply is late, in seconds."""
    doubled: float = 0.0
    cut: float = 0.0
    damaged: float = 0.0
    damage_mask: int = 0xFF
    """The bits that damage may flip."""
    noise: float = 0.0
    noise_bytes: bytes = bytes(range(256))
    """What the noise before a reply is drawn from."""
    random: Random = field(default_factory=Random)

    def spoil(self, speech: Speech) -> Speech | None:
        data, delay = speech
        if self._hits(self.lost):
            return None
        if self._hits(self.late):
            delay += self.random.uniform(*self.late_by)
        if self._hits(self.damaged):
            data = self._flip_a_bit(data)
        if self._hits(self.cut):
            data = data[: self.random.randrange(len(data))]
        elif self._hits(self.doubled):
            data *= 2
        if self._hits(self.noise):
            data = bytes(self.random.choices(self.noise_bytes, k=self.random.randint(1, 6))) + data
        return Speech(data, delay)

    def _hits(self, rate: float) -> bool:
        return rate > 0 and self.random.random() < rate

    def _flip_a_bit(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        bit = self.random.choice([1 << place for place in range(8) if self.damage_mask >> place & 1])
        damaged[self.random.randrange(len(damaged))] ^= bit
        return bytes(damaged)
