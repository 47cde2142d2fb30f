# A server for the built-in scenarios. Give another server the same users and groups.

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  identity: sip:mcptt@example.org

users:
  - {id: sip:alice@example.org, emergency: true, password: secret}
  - {id: sip:bob@example.org, password: secret}
  - {id: sip:carol@example.org, password: secret}
  - {id: sip:dave@example.org, password: secret}
  - {id: sip:erin@example.org, password: secret}

groups:
  - id: sip:fire@example.org
    members: &crew
      - {user: sip:alice@example.org, priority: 9, emergency: true}
      - {user: sip:bob@example.org, priority: 5, emergency: true, type: trainee}
      - {user: sip:carol@example.org, priority: 9, type: dispatcher}
      - {user: sip:dave@example.org, receive_only: true}
  - id: sip:ops@example.org
    kind: chat
    members: *crew
  - id: sip:timed@example.org
    floor:
      end_of_media: 1s
      stop_talking: 1s
      grace: 700ms
      inactivity: 1s
      retry_after: 3s
      idle_repeat: 200ms
      revoke_repeat: 200ms
      grant_repeat: 200ms
    members: *crew
  - id: sip:acked@example.org
    floor: {ack_grants: true, grant_repeat: 200ms}
    members: *crew
  - id: sip:urgent@example.org
    members: *crew
  - id: sip:watch@example.org
    kind: chat
    members: *crew
  - id: sip:dual@example.org
    override: dual
    members: *crew
  - id: sip:several@example.org
    max_talkers: 2
    members: *crew
  - id: sip:cutin@example.org
    audio_cut_in: true
    members: *crew
  - id: sip:ruled@example.org
    floor:
      rules:
        - {type: dispatcher, outcome: override}
        - {type: trainee, outcome: reject}
        - {min_user_priority: 9, talker_type: trainee, outcome: revoke}
    members: *crew
  - id: sip:wide@example.org
    multicast: 239.255.77.1:30000
    members: *crew
  - id: sip:north@example.org
    members:
      - {user: sip:alice@example.org, priority: 9, emergency: true}
      - {user: sip:bob@example.org, priority: 5}
  - id: sip:south@example.org
    members:
      - {user: sip:carol@example.org, priority: 9, type: dispatcher}
      - {user: sip:erin@example.org}
  - id: sip:incident@example.org
    constituents: [sip:north@example.org, sip:south@example.org]
