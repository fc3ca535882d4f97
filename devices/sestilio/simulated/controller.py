"""One of the simulated board's PIDs. The manual gives the textbook sum, and leaves the scaling open."""

from dataclasses import dataclass, field

from devices.sestilio.operations import PID_CONSTANTS


@dataclass
class Controller:
    constants: dict[str, float] = field(default_factory=lambda: dict.fromkeys(PID_CONSTANTS, 0.0))
    output: str = "off"
    channels: tuple[int, ...] = ()
    unit: str = "raw"
    target: int = 0
    limits: tuple[int, int] = (0, 0)
    integral: float = 0.0
    last_error: float | None = None

    def cycle(self, measured: float, seconds: float) -> int:
        """`measured` is in the target's own counts: raw, mV or mK."""
        error = self.target - measured
        slope = 0.0 if self.last_error is None else (error - self.last_error) / seconds
        self.last_error = error
        integral = self.integral + self.constants["ki"] * error * seconds
        wanted = self.constants["kp"] * error + integral + self.constants["kd"] * slope
        limited = min(max(wanted, self.limits[0]), self.limits[1])
        if (wanted - limited) * error <= 0:  # no wind-up against a limit
            self.integral = integral
        return round(limited)
