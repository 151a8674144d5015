"""Drives slixmpp against a server on which ana and ben are mutual contacts. Any failure is an exception.

usage: slixmpp_client.py PORT AUTHORITY.pem PASSWORD
"""

import asyncio
import logging
import ssl
import sys
from datetime import datetime, timezone
from pathlib import Path

import slixmpp
from slixmpp.exceptions import IqError

PORT, AUTHORITY, PASSWORD = int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
EVENTS = "session_start session_resumed disconnected message carbon_received carbon_sent presence_available presence_unavailable user_nick_publish stanza_acked"


class Client(slixmpp.ClientXMPP):
    def __init__(self, jid):
        super().__init__(jid, PASSWORD)
        self.ca_certs = AUTHORITY
        for xep in "0030 0115 0163 0172 0191 0198 0199 0280 0313 0441".split():
            self.register_plugin(f"xep_{xep}")
        self.queues = {name: asyncio.Queue() for name in EVENTS.split()}
        for name, queue in self.queues.items():
            self.add_event_handler(name, queue.put_nowait)

    async def next(self, event, sender=None):
        while True:
            data = await asyncio.wait_for(self.queues[event].get(), 30)
            if sender is None or data["from"] == sender:
                return data

    async def start(self):
        self.connect(("127.0.0.1", PORT))
        await self.next("session_start")
        await self.get_roster()
        await self["xep_0115"].update_caps(broadcast=False)
        self.send_presence()
        await self.next("presence_available", self.boundjid)
        return self

    async def sync(self):
        await self["xep_0199"].send_ping("localhost")

    async def settle(self):
        """This slixmpp forgets its unacknowledged stanzas as it sends <resume/>, then finds the server's count too high."""
        await self.sync()
        while self["xep_0198"].unacked_queue:
            self["xep_0198"].request_ack()
            await self.next("stanza_acked")

    async def history(self, **query):
        results = self["xep_0313"].iterate(rsm={"max": 10}, **query)
        return [message["mam_result"]["forwarded"]["stanza"]["body"] async for message in results]


class Complaints(logging.Handler):
    def emit(self, record):
        print(self.format(record))
        if record.name.startswith("slixmpp.plugins"):
            complaints.append(record.getMessage())


async def page_through_history(ben, said):
    numbers = [str(n) for n in range(25)]
    for number in numbers:
        ben.send_message("ana@localhost", number, mtype="chat")
    await ben.sync()
    tablet = await Client("ana@localhost/tablet").start()
    assert await tablet.history() == said + numbers
    assert await tablet.history(with_jid="ben@localhost", reverse=True) == (said + numbers)[::-1]
    assert await tablet.history(start=datetime.now(timezone.utc)) == []
    ends = (await tablet["xep_0313"].get_archive_metadata())["mam_metadata"]
    assert ends["start"]["timestamp"] < ends["end"]["timestamp"]
    assert await tablet.history(end=ends["start"]["timestamp"]) == said[:1]

    await tablet["xep_0441"].set_preferences(default="roster", never=["ben@localhost"])
    ben.send_message("ana@localhost", "off the record", mtype="chat")
    await ben.sync()
    assert await tablet.history(reverse=True, total=1) == numbers[-1:]


async def main():
    desk, phone, ben = Client("ana@localhost/desk"), Client("ana@localhost/phone"), Client("ben@localhost/desk")
    # This slixmpp binds channels only with tls-unique, which TLS 1.3 lacks. Both versions must lead to a login.
    desk.ssl_context.maximum_version = ssl.TLSVersion.TLSv1_2
    for client in desk, phone, ben:
        await client.start()
        print(client.boundjid, "logged in with", client["feature_mechanisms"].mech.name)
    assert ben.client_roster["ana@localhost"]["subscription"] == "both"
    await ben.next("presence_available", phone.boundjid)

    await phone["xep_0280"].enable()
    ben.send_message(desk.boundjid, "question", mtype="chat")
    assert (await desk.next("message"))["body"] == "question"
    assert (await phone.next("carbon_received"))["carbon_received"]["body"] == "question"
    desk.send_message(ben.boundjid, "answer", mtype="chat")
    assert (await phone.next("carbon_sent"))["carbon_sent"]["body"] == "answer"

    await desk["xep_0172"].publish_nick("Ana")
    event = await ben.next("user_nick_publish", "ana@localhost")
    assert event["pubsub_event"]["items"]["item"]["nick"]["nick"] == "Ana"

    await phone.settle()
    phone.transport.abort()
    await phone.next("disconnected")
    ben.send_message(phone.boundjid, "in the tunnel", mtype="chat")
    await ben.sync()
    phone.connect(("127.0.0.1", PORT))
    await phone.next("session_resumed")
    assert (await phone.next("message"))["body"] == "in the tunnel"
    await ben.sync()
    assert ben.queues["presence_unavailable"].empty()

    await desk["xep_0191"].block("ben@localhost")
    await ben.next("presence_unavailable", desk.boundjid)
    try:
        await ben["xep_0199"].send_ping(desk.boundjid)
        raise AssertionError("a blocked contact got an answer")
    except IqError as error:
        assert error.condition == "service-unavailable"
    ben.queues["presence_available"]._queue.clear()
    await desk["xep_0191"].unblock("ben@localhost")
    await ben.next("presence_available", desk.boundjid)
    await ben["xep_0199"].send_ping(desk.boundjid)

    await page_through_history(ben, ["question", "answer", "in the tunnel"])
    assert not complaints


complaints = []
logging.getLogger().addHandler(Complaints(logging.ERROR))
asyncio.get_event_loop().run_until_complete(main())
