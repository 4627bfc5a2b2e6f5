"""Waiting for gacl's threads, without a thread of Python's.

A job writes to a pipe when it is done, which an event loop or gevent's hub can wait for as for any file.
"""

import asyncio
import importlib
import sys

from gacl._native import Pending


def _has_gevent_hub() -> bool:
    """Without a hub, this thread has no other greenlets to run. To make one would leak its descriptors."""
    hubs = sys.modules.get("gevent._hub_local")
    return hubs is not None and hubs.get_hub_if_exists() is not None


def wait(pending: Pending) -> str:
    """Blocks this thread, or under gevent only this greenlet."""
    try:
        if _has_gevent_hub() and (descriptor := pending.fileno()) is not None:
            importlib.import_module("gevent.socket").wait_read(descriptor)
        return pending.wait()
    finally:
        pending.cancel()


async def finished(pending: Pending) -> str:
    try:
        descriptor = pending.fileno()
        if descriptor is None:
            return await asyncio.to_thread(pending.wait)
        loop = asyncio.get_running_loop()
        is_done = asyncio.Event()
        loop.add_reader(descriptor, is_done.set)
        try:
            await is_done.wait()
        finally:
            loop.remove_reader(descriptor)
        return pending.wait()
    finally:
        pending.cancel()
