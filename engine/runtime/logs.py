"""Logs: JSON lines on standard error (plain on a terminal), with no number or secret in them."""

import logging
import re
import sys
from contextlib import suppress
from typing import Any

import msgspec
import structlog
from structlog.typing import EventDict, Processor

from engine.runtime.secret_words import hide_tokens

_PRIVATE = re.compile(
    r"(?P<path>/gateways/[^/\s]+/)[^/\s]+"
    r"|(?P<parameter>(?i:password|token|secret)=)[^&\s]+"
    r"|(?P<user>://[^:/\s]*:)\S+(?=@)"
    r"|(?<![\w.])(?P<head>\d{4})\d{2,}(?P<tail>\d{2})\b"
    r"|(?<=\.)(?P<inner>\d{4})\d{5,}"  # a number inside a gateway's id
)


def mask(text: str) -> str:
    return _PRIVATE.sub(_masked, hide_tokens(text))


def _masked(found: re.Match[str]) -> str:
    kept = found["path"] or found["parameter"] or found["user"] or found["head"] or found["inner"]
    return f"{kept}***{found['tail'] or ''}"


def _mask_values(_logger: Any, _method: str, event: EventDict) -> EventDict:
    for key, value in event.items():
        if not isinstance(value, str):
            continue
        if not value.isidentifier():
            event[key] = mask(value)
        elif key not in ("event", "level"):
            event[key] = hide_tokens(value)
    return event


def _as_json(_logger: Any, _method: str, event: EventDict) -> str:
    return msgspec.json.encode(event, enc_hook=lambda value: mask(str(value))).decode()


class _Forwarder(logging.Handler):
    """Sends libraries' log records the same way as ours."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(
            record.levelno, record.getMessage(), logger=record.name, exc_info=record.exc_info
        )


class _Writer(structlog.WriteLogger):
    """Drops a line that cannot be written. A log on a full disk must not stop what it tells of."""

    def msg(self, message: str) -> None:
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = critical = exception = msg


def configure(level: int = logging.INFO) -> None:
    plain = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    render: Processor = plain if sys.stderr.isatty() else _as_json
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.format_exc_info,
            _mask_values,
            structlog.processors.TimeStamper(fmt="iso"),
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Writer(sys.stderr),
        cache_logger_on_first_use=True,
    )
    # At INFO, httpx logs URLs and APScheduler every tick.
    logging.basicConfig(handlers=[_Forwarder()], level=logging.WARNING, force=True)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
