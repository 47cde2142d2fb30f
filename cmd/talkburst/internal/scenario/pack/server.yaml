# A server for the built-in scenarios. Give another server the same users and groups.

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  identity: sip:mcptt@example.org

users:
  - {id: sip:alice@example.org, password: secret}
  - {id: sip:bob@example.org, password: secret}
  - {id: sip:carol@example.org, password: secret}
  - {id: sip:dave@example.org, password: secret}
  - {id: sip:erin@example.org, password: secret}

groups:
  - id: sip:fire@example.org
    members: &crew
      - {user: sip:alice@example.org, priority: 9}
      - {user: sip:bob@example.org, priority: 5}
      - {user: sip:carol@example.org, priority: 9}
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
