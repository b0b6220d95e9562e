"""The settings of a pack that may share its port, and the few things that differ from make to make."""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.codecs.bus import BusCodec, Plan
from drivers.codecs.modbus.codec import ModbusCodec, ModbusTcpCodec
from drivers.codecs.modbus.registers import RegisterMap
from drivers.transports.serial.settings import BoardSettings, Timeout

CurrentStep = Literal[10, 100]


class BusSettings(BoardSettings):
    reply_timeout_s: Timeout = 0.6
    """Until a reply begins. The vendors allow 0.5 s."""
    mode: Literal["auto", "poll", "listen"] = "auto"
    listen_s: float = Field(default=6.0, ge=0, le=600)
    """In the mode `auto`, how long the line must be quiet before the first request."""
    read_status: bool = True
    """Also ask for switches, limits and alarms."""

    gap_s: ClassVar[float] = 0.01
    """How long the line must be quiet before each request."""
    of_the_port: ClassVar[tuple[str, ...]] = ("driver", "baud", "mode")
    """The settings on which all packs of one port must agree."""
    refuses_contested_port: ClassVar[bool] = True
    """Whether a source that cannot share its port stops the start, or only draws a warning."""
    usual_step_ma: ClassVar[int | None] = None
    """Where makes differ tenfold in the current's step, the one that the codec assumes."""

    @abstractmethod
    def codec(self) -> BusCodec: ...

    @property
    def pack_address(self) -> int | None:
        """None takes whichever pack answers."""
        address: int | None = vars(self).get("address")
        return address

    @property
    def current_factor(self) -> float:
        step_ma: int = vars(self).get("current_step_ma", 1)
        return step_ma / (self.usual_step_ma or 1)

    @property
    def capacity_factor(self) -> float:
        return 1.0

    @property
    def can_overhear(self) -> bool:
        return True

    def plan(self, codec: BusCodec, attempt: int) -> Plan:
        return codec.plan(self.pack_address, attempt)

    async def prepare_port(self) -> None:
        """Runs before each opening of the port."""


class ModbusSettings(BusSettings):
    framing: Literal["rtu", "tcp"] = "rtu"
    """`tcp` is for a gateway that speaks Modbus TCP. One that passes bytes as they are takes `rtu`."""

    of_the_port = (*BusSettings.of_the_port, "framing")
    register_map: ClassVar[type[RegisterMap]]

    @model_validator(mode="after")
    def _gateway_is_on_the_network(self) -> Self:
        if self.framing == "tcp" and not self.port.startswith("socket://"):
            raise ValueError('framing = "tcp" needs a port such as socket://HOST:502')
        if self.framing == "tcp" and self.mode == "listen":
            raise ValueError("a Modbus TCP gateway passes on only what it is asked; leave mode out")
        return self

    @property
    def can_overhear(self) -> bool:
        return self.framing == "rtu"

    def codec(self) -> BusCodec:
        return (ModbusTcpCodec if self.framing == "tcp" else ModbusCodec)(self.register_map())
