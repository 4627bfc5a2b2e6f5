"""Waiting for gacl's threads from asyncio."""

import asyncio

from gacl._native import Pending


async def finished(pending: Pending) -> str:
    try:
        return await asyncio.to_thread(pending.wait)
    finally:
        pending.cancel()
