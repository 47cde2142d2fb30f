# As installed, the server listens on loopback only, and nobody can log in.
# "talkburst config example" shows more settings, and "talkburst config check FILE" checks this file.
# Every key is in /usr/share/doc/talkburst/docs/configuration.md.

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  identity: sip:mcptt@example.org     # the public service identity; its host is the digest realm

state: /var/lib/talkburst/talkburst.db

# One user is needed. This one has no password: replace it with your own.
users:
  - {id: sip:placeholder@example.org}

groups: []
