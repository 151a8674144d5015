"""Logs in twice with slixmpp, and prints the presence that the first resource gets from the second.

With --stay, the second stays online.
"""
import asyncio
import ssl
import sys

import slixmpp

port, password = int(sys.argv[1]), sys.argv[2]


async def online(resource, status):
    client = slixmpp.ClientXMPP("ana@localhost/" + resource, password)
    client.ssl_context.check_hostname = False  # the server's certificate is self-signed
    client.ssl_context.verify_mode = ssl.CERT_NONE
    started = asyncio.ensure_future(client.wait_until("session_start", 60))
    client.connect(("127.0.0.1", port), force_starttls=True)
    await started
    client.send_presence(pstatus=status)
    await client.get_roster()
    return client


async def main():
    desk = await online("desk", "at my desk")
    seen = asyncio.Queue()
    desk.add_event_handler("presence", lambda p: p["from"].resource == "phone" and seen.put_nowait(p))
    phone = await online("phone", "on my way")
    presence = await asyncio.wait_for(seen.get(), 60)
    await desk.disconnect()
    print(presence["from"], presence["status"], flush=True)
    await (phone.disconnected if "--stay" in sys.argv else phone.disconnect())


asyncio.run(main())
