"""Where an MQTT broker is, and how to log in to it."""

import ssl
from pathlib import Path
from typing import NoReturn, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from drivers.contract import OpenError

_MAX_PASSWORD_BYTES = 65_535  # MQTT's own limit


class BrokerSettings(BaseModel):
    """`docs/settings.md` explains each."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    host: str | None = Field(default=None, min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=1, le=65_535)
    client_id: str | None = Field(default=None, min_length=1, max_length=256)
    keepalive_s: int = Field(default=10, ge=1, le=65_535)
    username: str | None = Field(default=None, min_length=1, max_length=1024)
    password: SecretStr | None = Field(default=None, max_length=_MAX_PASSWORD_BYTES // 4)
    password_file: Path | None = None
    tls: bool = False
    tls_verify: bool = True
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.host and (set(self.host) & set("/@ ") or self.host.count(":") == 1):
            raise ValueError("host must be a bare name or address; set port, tls and username apart")
        if self.password is not None and self.password_file is not None:
            raise ValueError("set password or password_file, not both")
        if self.username is None and (self.password is not None or self.password_file is not None):
            raise ValueError("a password needs a username; set it")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file; set it")
        if self.uses_tls and not self.tls and "tls" in self.model_fields_set:
            raise ValueError("certificates are set but tls is false; remove one or the other")
        return self

    @property
    def uses_tls(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None

    @property
    def address(self) -> tuple[str, int]:
        return self.host or "127.0.0.1", self.port or (8883 if self.uses_tls else 1883)

    def read_password(self) -> str | None:
        if self.password_file is None:
            return None if self.password is None else self.password.get_secret_value()
        try:
            with self.password_file.open("rb") as file:
                content = file.read(_MAX_PASSWORD_BYTES + 1)
            password = content.decode("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise _unreadable("password_file", self.password_file, error) from None
        except UnicodeDecodeError:
            raise OpenError(f"password_file {self.password_file} is not UTF-8; save it as UTF-8") from None
        if not password or "\n" in password or len(content) > _MAX_PASSWORD_BYTES:
            raise OpenError(f"password_file {self.password_file} must hold the password alone, on one line")
        return password

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.uses_tls:
            return None
        for name in ("ca_file", "cert_file", "key_file"):
            if path := getattr(self, name):
                try:
                    path.open("rb").close()
                except OSError as error:
                    raise _unreadable(name, path, error) from None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise OpenError(f"ca_file {self.ca_file} holds no certificate; give one in PEM form") from None
        # Python 3.13 turned this on, and it refuses most CAs that were made at home with openssl.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if not self.tls_verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password=_refuse_passphrase)
            except ssl.SSLError:
                raise OpenError(
                    f"cert_file {self.cert_file} and key_file are no matching pair; give both in PEM form"
                ) from None
        return context


def _unreadable(setting: str, path: Path, error: OSError) -> OpenError:
    return OpenError(f"{setting} {path}: {error.strerror}; check the path and its permissions")


def _refuse_passphrase() -> NoReturn:
    """OpenSSL would otherwise wait for someone to type it."""
    raise OpenError("key_file is encrypted; remove its passphrase with `openssl pkey`")
