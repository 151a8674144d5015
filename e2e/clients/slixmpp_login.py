"""Logs ana in with slixmpp on TLS 1.3, and checks how many mechanisms were refused and which one worked.

usage: slixmpp_login.py PORT AUTHORITY.pem PASSWORD REFUSALS MECHANISM
"""

import asyncio
import ssl
import sys
from pathlib import Path

import slixmpp

PORT, AUTHORITY, PASSWORD, REFUSALS, MECHANISM = sys.argv[1:]

client, refusals = slixmpp.ClientXMPP("ana@localhost", PASSWORD), []
client.ca_certs = Path(AUTHORITY)
client.ssl_context.minimum_version = ssl.TLSVersion.TLSv1_3
client.add_event_handler("failed_auth", refusals.append)
client.connect(("127.0.0.1", int(PORT)))
asyncio.get_event_loop().run_until_complete(client.wait_until("session_start", 30))
assert len(refusals) <= int(REFUSALS), refusals
assert MECHANISM in ("any", client["feature_mechanisms"].mech.name), client["feature_mechanisms"].mech.name
