"""Shared by the tests of sinks."""

import asyncio
import ssl
import time

from spa.io.sinks import PatientSink
from tests.broker import PATIENCE


def match(number=0, query="q", **fields):
    return {"kind": "match", "id": f"id{number}", "query": query, "key": {}, "message": None, **fields}


async def send(sink, *reports, patience=0):
    try:
        await PatientSink(sink, patience).send(reports)
    finally:
        await sink.close()
    return sink


async def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.005)


def verify_as_python_3_13(monkeypatch):
    default = ssl.create_default_context

    def strict(**arguments):
        context = default(**arguments)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
