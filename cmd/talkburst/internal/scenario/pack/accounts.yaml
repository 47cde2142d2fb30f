# Where a server is, and which of its users and groups the scenarios' names stand for.
# A built-in scenario is skipped if a name that it needs is missing here.

server: 127.0.0.1:5060        # the MCPTT server or the P-CSCF; tcp://... selects TCP
psi: sip:mcptt@example.org
# pre_established_psi: sip:mcptt-pre@example.org
strict: false                 # true skips what only the drafts ask for
authorise: false              # true publishes the settings and the token after registering
affiliate: false              # true affiliates each user to those of a scenario's groups that list it
# codecs: [AMR-WB]            # by default PCMU, PCMA and AMR-WB are offered
priorities: {high: 5, preemptive: 9}

# A user may also have impu, impi, aka_key, aka_op or aka_opc, token, and listen (IP or IP:PORT).
users:
  - {name: alice, id: sip:alice@example.org, password: secret}   # may pre-empt, and declare emergencies
  - {name: bob, id: sip:bob@example.org, password: secret}       # may ask for high, and no more; may declare group emergencies
  - {name: carol, id: sip:carol@example.org, password: secret}   # may pre-empt; a dispatcher
  - {name: dave, id: sip:dave@example.org, password: secret}     # receive only
  - {name: erin, id: sip:erin@example.org, password: secret}     # only in south

groups:
  # Pre-arranged, with queueing and the usual timers.
  - {name: fire, id: sip:fire@example.org, members: &crew [alice, bob, carol, dave]}
  # Chat.
  - {name: ops, id: sip:ops@example.org, members: *crew}
  # Pre-arranged, with T1, T2 and T4 of 1 s to 3 s, T3 of 0.7 s to 3 s, and T7, T8 and T20 of under 0.5 s.
  - {name: timed, id: sip:timed@example.org, members: *crew}
  # Pre-arranged. Each Floor Granted asks for a Floor Ack.
  - {name: acked, id: sip:acked@example.org, members: *crew}
  # Pre-arranged, and chat. Scenarios put these two into an emergency, and cancel it.
  - {name: urgent, id: sip:urgent@example.org, members: *crew}
  - {name: watch, id: sip:watch@example.org, members: *crew}
  # Pre-arranged: with a dual floor, with two talkers, and with audio cut-in.
  - {name: dual, id: sip:dual@example.org, members: *crew}
  - {name: several, id: sip:several@example.org, members: *crew}
  - {name: cutin, id: sip:cutin@example.org, members: *crew}
  # Pre-arranged. Carol overrides, Bob is never queued, and Alice revokes Bob, all at normal priority.
  - {name: ruled, id: sip:ruled@example.org, members: *crew}
  # Pre-arranged, and also sent by multicast.
  - {name: wide, id: sip:wide@example.org, members: *crew}
  # Two pre-arranged groups, and the temporary group that joins them.
  - {name: north, id: sip:north@example.org, members: [alice, bob]}
  - {name: south, id: sip:south@example.org, members: [carol, erin]}
  - {name: incident, id: sip:incident@example.org, members: []}
