"""Drives slixmpp as echo@bot.localhost. It and ana subscribe to each other; it echoes her, and leaves once she is away.

usage: slixmpp_component.py PORT SECRET
"""

import asyncio
import sys

from slixmpp import ComponentXMPP

ECHO, ANA = "echo@bot.localhost", "ana@localhost"


async def main():
    bot = ComponentXMPP("bot.localhost", sys.argv[2], "127.0.0.1", int(sys.argv[1]))
    bot.register_plugin("xep_0199")
    events = {name: asyncio.Queue() for name in "session_start presence_available presence_subscribe presence_away message".split()}
    for name, queue in events.items():
        bot.add_event_handler(name, queue.put_nowait)

    async def next_event(name):
        return await asyncio.wait_for(events[name].get(), 30)

    bot.connect()
    await next_event("session_start")
    contact = bot.roster[ECHO][ANA]
    contact.subscribe()
    assert (await next_event("presence_available"))["from"] == ANA + "/desk"
    await next_event("presence_subscribe")
    contact.authorize()
    bot.send_presence(pfrom=ECHO, pto=ANA, pstatus="listening")

    message = await next_event("message")
    assert contact["subscription"] == "both"
    await bot["xep_0199"].send_ping(message["from"], ifrom=ECHO)
    message.reply("You said: " + message["body"]).send()
    await next_event("presence_away")
    await bot.disconnect()


asyncio.run(main())
