# The lab's accounts for "talkburst test". Bob uses AKA, Carol 3GPP digest, and the others MD5.

server: 127.0.0.11:5060
psi: sip:mcptt@ims.test
authorise: true
affiliate: true

users:
  - {id: sip:alice@example.org, impu: sip:alice@ims.test, impi: alice@ims.test, listen: 127.0.0.31, password: secret}
  - {id: sip:bob@example.org, impu: sip:bob@ims.test, impi: bob@ims.test, listen: 127.0.0.32, aka_key: 6b6b6b6b6b6b6b6b6b6b6b6b6b6b6b6b, aka_op: 6f6f6f6f6f6f6f6f6f6f6f6f6f6f6f6f}
  - {id: sip:carol@example.org, impu: sip:carol@ims.test, impi: carol@ims.test, listen: 127.0.0.33, password: secret}
  - {id: sip:dave@example.org, impu: sip:dave@ims.test, impi: dave@ims.test, listen: 127.0.0.34, password: secret}
  - {id: sip:erin@example.org, impu: sip:erin@ims.test, impi: erin@ims.test, listen: 127.0.0.35, password: secret}

groups:
  - {id: sip:fire@example.org, members: &crew [alice, bob, carol, dave]}
  - {id: sip:ops@example.org, members: *crew}
  - {id: sip:timed@example.org, members: *crew}
  - {id: sip:acked@example.org, members: *crew}
  - {id: sip:urgent@example.org, members: *crew}
  - {id: sip:watch@example.org, members: *crew}
  - {id: sip:dual@example.org, members: *crew}
  - {id: sip:several@example.org, members: *crew}
  - {id: sip:cutin@example.org, members: *crew}
  - {id: sip:ruled@example.org, members: *crew}
  - {id: sip:wide@example.org, members: *crew}
  - {id: sip:north@example.org, members: [alice, bob]}
  - {id: sip:south@example.org, members: [carol, erin]}
  - {id: sip:incident@example.org, members: []}
